"""Find the encoding of a text file."""

import codecs
import locale
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from cpcbook.errors import InputError
from cpcbook.notes import Note
from cpcbook.reading.cells import key
from cpcbook.reading.limits import check_limit

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [
    f"cp{n}" for n in (1250, 1252, 1251, 1253, 932, 936, 949, 950, *range(1254, 1259), 874)
]


def detect_encoding(path: Path, names: Sequence[str], given: str | None) -> tuple[str, list[str]]:
    """Return the encoding, and a note if it was guessed. `names` should appear in the text."""
    if given is not None:
        try:
            "a".encode(given)
        except (LookupError, ValueError, TypeError):
            raise InputError(f"Unknown encoding {given!r}. Try utf-8 or cp1252, say.") from None
        return ("utf-8-sig" if codecs.lookup(given).name == "utf-8" else given), []
    head = next(_blocks(path), b"")[:4096]
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding, []
    # A stray NUL is left to `check_text`, which names its row.
    if head.count(0) > 2:
        even, odd = head[::2].count(0), head[1::2].count(0)
        if max(even, odd) < len(head) / 4 or min(even, odd) > len(head) / 20:
            raise InputError(f"{path.name} is not a text file. Save it as CSV or xlsx.")
        return ("utf-16-le" if odd > even else "utf-16-be"), []
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for block in _blocks(path):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        page = _page_with(names, path, _code_page(path))
        return page, [
            Note(
                f"The file is not UTF-8, and was read in the code page {page}. If names look "
                "wrong, name another",
                encoding=...,
            )
        ]
    return "utf-8-sig", []


def check_text(path: Path, encoding: str) -> None:
    """Refuse a file that doesn't decode, holds NUL characters, or has too many lines."""
    lines = 0
    try:
        with path.open(encoding=encoding) as file:
            while block := file.read(2**22):
                if "\0" in block:
                    line = lines + 1 + block.count("\n", 0, block.index("\0"))
                    raise InputError(f"Row {line} holds a NUL character: the file is damaged.")
                lines += block.count("\n")
                check_limit("rows", lines - 1)
    except UnicodeError:
        raise InputError(f"{path.name} is not valid {encoding} text. Save it as UTF-8.") from None


def _blocks(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        while block := file.read(2**22):
            yield block


def _page_with(names: Sequence[str], path: Path, guess: str) -> str:
    """Prefer the code page in which most of the names appear."""
    head = next(_blocks(path))[: 2**16]
    telling = [key(name) for name in names if not name.isascii()]

    def appearing(page: str) -> int:
        text = key(head.decode(page, errors="replace"))
        return sum(name in text for name in telling)

    return max([guess, *_CODE_PAGES, "koi8-r", "mac-roman"], key=appearing) if telling else guess


def _code_page(path: Path) -> str:
    from charset_normalizer import from_bytes

    # Numbers only confuse the detector, so it sees just the words that are in doubt.
    block = next(block for block in _blocks(path) if not block.isascii())
    words = [w for w in dict.fromkeys(re.split(rb'[\s,;"]+', block)) if not w.isascii()][:500]
    sample = b" ".join(words)
    # A few accented letters can't tell the Latin code pages apart: take the commonest.
    latin = not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample)
    if latin and not re.search(rb"[a-zA-Z][\x9f\xa3\xa5\xb9\xb3\xbe\xbf][a-z]", sample):
        return "cp1252"
    matches = from_bytes(b" ".join([sample] * 4), cp_isolation=_CODE_PAGES)
    # The detector ranks equally tidy readings by language, which a few labels can't support.
    least = min((match.chaos for match in matches), default=0)
    tidiest = {codecs.lookup(match.encoding).name for match in matches if match.chaos <= least}
    likeliest = locale.getencoding(), *_CODE_PAGES
    return next((page for page in likeliest if codecs.lookup(page).name in tidiest), "cp1252")
