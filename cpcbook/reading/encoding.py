"""Detect the character encoding of a text file, and check that the whole file is valid in it."""

import codecs
import locale
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from cpcbook.errors import InputError
from cpcbook.notes import Note
from cpcbook.reading.cells import folded
from cpcbook.reading.limits import BLOCK_SIZE, check_limit

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The code pages in which Windows saves text, in order of preference.
_CODE_PAGES = [
    *("cp1250", "cp1252", "cp1251", "cp1253"),  # Central and Western European, Cyrillic, Greek
    *("cp932", "cp936", "cp949", "cp950"),  # Japanese, Chinese and Korean
    *("cp1254", "cp1255", "cp1256", "cp1257", "cp1258", "cp874"),
]
_WESTERN = "cp1252"

# Samples that are ample for each purpose, and keep detection fast in a large file.
UTF16_SAMPLE_BYTES = 4096
HEADER_SAMPLE_BYTES = 2**16
SAMPLED_WORDS = 500

# This many zero bytes are taken for damage, which `check_text` reports with its row.
MAX_STRAY_ZEROS = 2
# In UTF-16, every second byte of ASCII text is zero, and hardly any of the bytes between them. A
# table is mostly ASCII, so these bounds on the two proportions of all bytes leave a wide margin.
MIN_ZEROS_IN_HIGH_BYTES = 1 / 4
MAX_ZEROS_IN_LOW_BYTES = 1 / 20

# Signs that text is not Western European: four non-ASCII bytes in a row, a byte that cp1252 leaves
# undefined, or a byte inside a word that is a symbol in cp1252 but a letter in cp1250.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[a-zA-Z][\x9f\xa3\xa5\xb9\xb3\xbe\xbf][a-z]"
)


def detect_encoding(
    path: Path, column_names: Sequence[str], given: str | None
) -> tuple[str, list[str]]:
    """Return the encoding to read the file with, and a note if it is only a guess.

    The `column_names` are those that the user typed, which ought to appear in the decoded text.
    """
    if given is not None:
        return _checked_encoding(given), []

    first_bytes = next(_blocks(path), b"")[:UTF16_SAMPLE_BYTES]
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if first_bytes.startswith(mark):
            return encoding, []
    if first_bytes.count(0) > MAX_STRAY_ZEROS:
        return _utf16_byte_order(first_bytes, path), []
    if _is_utf8(path):
        return "utf-8-sig", []

    code_page = _prefer_page_with_names(_guess_code_page(path), column_names, path)
    text = (
        f"The file is not in UTF-8, and was read in the code page {code_page}. If any names look "
        "wrong, specify the encoding"
    )
    return code_page, [Note(text, encoding=...)]


def check_text(path: Path, encoding: str) -> None:
    """Refuse a file that can't be decoded, contains a NUL character, or has too many lines."""
    n_lines = 0
    try:
        with path.open(encoding=encoding) as file:
            while block := file.read(BLOCK_SIZE):
                if "\0" in block:
                    row = n_lines + 1 + block.count("\n", 0, block.index("\0"))
                    raise InputError(f"Row {row} holds a NUL character, so the file is damaged.")
                n_lines += block.count("\n")
                check_limit("rows", n_lines - 1)  # the header doesn't count
    except UnicodeError:
        raise InputError(f"{path.name} is not valid {encoding} text. Save it as UTF-8.") from None


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(BLOCK_SIZE):
            yield block


def _checked_encoding(name: str) -> str:
    """Refuse a name that is no text encoding. For UTF-8, allow for a byte order mark."""
    try:
        "a".encode(name)
    except (LookupError, ValueError, TypeError):
        raise InputError(f"Unknown encoding {name!r}. Common ones are utf-8 and cp1252.") from None
    return "utf-8-sig" if codecs.lookup(name).name == "utf-8" else name


def _utf16_byte_order(sample: bytes, path: Path) -> str:
    """Tell the two kinds of UTF-16 apart by where the zero bytes lie, or refuse a binary file."""
    zeros_at_even = sample[::2].count(0)
    zeros_at_odd = sample[1::2].count(0)
    fewer, more = sorted([zeros_at_even / len(sample), zeros_at_odd / len(sample)])
    if more < MIN_ZEROS_IN_HIGH_BYTES or fewer > MAX_ZEROS_IN_LOW_BYTES:
        raise InputError(f"{path.name} is not a text file. Save it as CSV or xlsx.")
    return "utf-16-le" if zeros_at_odd > zeros_at_even else "utf-16-be"


def _is_utf8(path: Path) -> bool:
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(path):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _guess_code_page(path: Path) -> str:
    """Guess the code page from the words that contain non-ASCII bytes."""
    from charset_normalizer import from_bytes

    # Numbers only confuse the detector, so it is shown just the words that are in doubt.
    block = next(block for block in _blocks(path) if not block.isascii())
    distinct_words = dict.fromkeys(re.split(rb'[\s,;"]+', block))
    foreign_words = [word for word in distinct_words if not word.isascii()]
    sample = b" ".join(foreign_words[:SAMPLED_WORDS])
    # A few accented letters can't tell the Latin code pages apart, so we take the commonest.
    if not _NOT_WESTERN.search(sample):
        return _WESTERN

    # The sample is repeated because the detector is unreliable on very short texts.
    matches = from_bytes(b" ".join([sample] * 4), cp_isolation=_CODE_PAGES)
    # Its "chaos" measures how garbled a decoding looks. It would break a draw by guessing the
    # language, which a few labels can't support, so we break it by our order of preference.
    least_chaos = min((match.chaos for match in matches), default=0)
    best = {codecs.lookup(match.encoding).name for match in matches if match.chaos <= least_chaos}
    for code_page in locale.getencoding(), *_CODE_PAGES:
        if codecs.lookup(code_page).name in best:
            return code_page
    return _WESTERN


def _prefer_page_with_names(guess: str, column_names: Sequence[str], path: Path) -> str:
    """Replace the guess by another code page if more of the column names then appear."""
    informative_names = [folded(name) for name in column_names if not name.isascii()]
    if not informative_names:
        return guess
    sample = next(_blocks(path))[:HEADER_SAMPLE_BYTES]

    def count_names(code_page: str) -> int:
        text = folded(sample.decode(code_page, errors="replace"))
        return sum(name in text for name in informative_names)

    return max([guess, *_CODE_PAGES, "koi8-r", "mac-roman"], key=count_names)
