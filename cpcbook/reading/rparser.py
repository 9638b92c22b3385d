"""Parse a file of R into rdata's tree of objects, whatever else a workspace holds."""

import bz2
import gzip
import lzma
import sys
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from cpcbook.errors import InputError
from cpcbook.reading.limits import check_limit

_PACKED: dict[bytes, Callable[..., Any]] = {b"\x1f": gzip.open, b"B": bz2.open, b"\xfd": lzma.open}
_PARSERS = {b"X": ("_xdr", "XDR"), b"A": ("_ascii", "ASCII"), b"B": ("_binary", "Binary")}
DEEPEST = 20_000  # calls: rdata descends once more for each object of a workspace

# R's numbers for its types, from "Serialization Formats" in R Internals.
_INTEGERS, _POINTER, _WEAK_REFERENCE, _RAW = 13, 22, 23, 24
_PAIRS, _CALL, _CODE = 2, 6, 21
_PAIRS_IN_CODE, _CALL_IN_CODE, _REPEAT, _REPEATED = 239, 240, 243, 244
_PERSISTENT, _PACKAGE, _NAMESPACE, _BASE, _UNBOUND, _NULL = 247, 248, 249, 250, 252, 254


def parse(path: Path) -> Any:
    """Return the file's `rdata.parser.RData`."""
    import rdata

    content = _unpacked(path)
    if content.startswith(b"RD"):
        content = content[content.index(b"\n") + 1 :]
    compact = defaultdict(lambda: _wrapped, rdata.parser.DEFAULT_ALTREP_MAP)
    compact[b"deferred_string"] = _wrapped
    options: dict[str, Any] = {"expand_altrep": True, "altrep_constructor_dict": compact}
    limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(limit, DEEPEST))
    try:
        return rdata.parser.parse_data(content, extension=".rds", **options)
    except Exception:  # after a type that it lacks, rdata may stumble in any way
        body = memoryview(content)[content.index(b"\n") + 1 :]
        return _lenient(content[:1])(body, **options).parse_all()
    finally:
        sys.setrecursionlimit(limit)


def _unpacked(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(2)
    opener = open if head == b"B\n" else _PACKED.get(head[:1], open)
    # The size is counted in a pass of its own, so that too large a file costs no memory.
    with opener(path, "rb") as file:
        if not file.read(4).startswith((b"RD", b"X\n", b"A\n", b"A\r\n", b"B\n")):
            raise InputError(f"{path.name} is compressed, and not an R data file. Unpack it first.")
        size = 0
        while block := file.read(2**22):
            size += len(block)
            check_limit("bytes", size)
    with opener(path, "rb") as file:
        return bytes(file.read())


def _wrapped(state: Any) -> tuple[Any, Any]:
    """Return the vector inside a compact one. Numbers that R would turn into text stay numbers."""
    inner = state.value[0] if state.info.type.name == "LIST" else state
    return replace(inner.info, attributes=False), inner.value


def _lenient(form: bytes) -> Any:
    """Extend rdata's parser to the types that it lacks, by passing each off as one that it has.

    None of them holds a table. The classes are private to rdata, so this is the second attempt.
    """
    module, name = _PARSERS[form]
    base: Any = getattr(import_module(f"rdata.parser.{module}"), f"Parser{name}")

    class Lenient(base):
        ahead: tuple[int, ...] = ()  # numbers to hand out before the file's next

        def parse_int(self) -> int:
            if not self.ahead:
                return int(super().parse_int())
            first, self.ahead = self.ahead[0], self.ahead[1:]
            return first

        def parse_R_object(
            self, references: Any = None, repeats: Any = None, info_int: int | None = None
        ) -> Any:
            if info_int == _REPEATED:
                place, kind = self.parse_int(), self.parse_int()
                self.ahead = place, _CALL_IN_CODE if kind == _PAIRS_IN_CODE else kind
            if info_int == _PAIRS_IN_CODE:
                info_int = _CALL_IN_CODE
            if info_int not in (_PAIRS, _CALL, _CODE, _CALL_IN_CODE, _REPEAT, _REPEATED):
                numbers = self.disguised(self.parse_int())
                self.ahead = (*numbers, *self.ahead)
                repeats = None  # code inside an ordinary object has a table of its own
            return super().parse_R_object(references, repeats, info_int)

        def disguised(self, flags: int) -> tuple[int, ...]:
            kind, rest = flags & 255, flags & ~255
            if kind == _RAW:
                length = self.parse_int()
                for _ in range(length if form == b"A" else 0):
                    self.file.readline()
                self.file.read(0 if form == b"A" else length)
                return rest | _INTEGERS, 0
            if kind == _WEAK_REFERENCE:
                return rest | _POINTER, _NULL, _NULL
            if kind in (_PERSISTENT, _PACKAGE):
                return (_NAMESPACE,)
            return (_NULL,) if kind in (_BASE, _UNBOUND) else (flags,)

    return Lenient
