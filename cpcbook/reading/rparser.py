"""Parse an R data file into rdata's tree of objects.

A saved workspace may hold anything beside the data: functions, environments or raw bytes. The
format is sequential, so all of these have to be parsed in order to reach the data frame, and rdata
lacks some of their types. This module supplies them. The format is described under "Serialization
Formats" in the manual R Internals.
"""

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
from cpcbook.reading.limits import BLOCK_SIZE, check_limit

# rdata recurses once more for each object of a workspace, so Python's default of 1,000 is too low.
RECURSION_LIMIT = 20_000

# By the first byte of a file: how to decompress it, and the module and class of rdata's parser.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    b"\x1f": gzip.open,
    b"B": bz2.open,
    b"\xfd": lzma.open,
}
_PARSERS = {
    b"X": ("_xdr", "ParserXDR"),
    b"A": ("_ascii", "ParserASCII"),
    b"B": ("_binary", "ParserBinary"),
}

# Each object begins with an integer of flags, whose lowest byte is one of R's codes for its type.
_TYPE_MASK = 0xFF
_PAIR_LIST = 2
_CALL = 6
_INTEGER_VECTOR = 13
_BYTE_CODE = 21
_EXTERNAL_POINTER = 22
_WEAK_REFERENCE = 23
_RAW_VECTOR = 24
_PAIR_LIST_WITH_ATTRIBUTES = 239
_CALL_WITH_ATTRIBUTES = 240
_SHARED_CODE_REFERENCE = 243
_SHARED_CODE_DEFINITION = 244
_PERSISTENT_OBJECT = 247
_PACKAGE = 248
_NAMESPACE = 249
_BASE_NAMESPACE = 250
_UNBOUND_VALUE = 252
_NULL = 254

# Within byte code, objects of these types have no flags of their own after the type.
_TYPES_WITHOUT_FLAGS = (
    _PAIR_LIST,
    _CALL,
    _BYTE_CODE,
    _CALL_WITH_ATTRIBUTES,
    _SHARED_CODE_REFERENCE,
    _SHARED_CODE_DEFINITION,
)


def parse(path: Path) -> Any:
    """Return the contents of the file as an `rdata.parser.RData`."""
    import rdata

    content = _decompress(path)
    if content.startswith(b"RD"):  # a workspace is an rds file with one more line at the top
        content = content[content.index(b"\n") + 1 :]

    # R stores some vectors in an alternative representation (ALTREP). We unwrap those that rdata
    # doesn't know, and also numbers whose conversion to text R has deferred.
    constructors = defaultdict(lambda: _unwrap_vector, rdata.parser.DEFAULT_ALTREP_MAP)
    constructors[b"deferred_string"] = _unwrap_vector
    options: dict[str, Any] = {"expand_altrep": True, "altrep_constructor_dict": constructors}

    previous_limit = sys.getrecursionlimit()
    sys.setrecursionlimit(max(previous_limit, RECURSION_LIMIT))
    try:
        return rdata.parser.parse_data(content, extension=".rds", **options)
    except Exception:  # after meeting a type that it lacks, rdata may fail in any way
        parser_class = _extended_parser(content[:1])
        body = memoryview(content)[content.index(b"\n") + 1 :]
        return parser_class(body, **options).parse_all()
    finally:
        sys.setrecursionlimit(previous_limit)


def _decompress(path: Path) -> bytes:
    with path.open("rb") as file:
        first_bytes = file.read(2)
    is_native_binary = first_bytes == b"B\n"  # which begins with the same letter as bzip2
    opener = open if is_native_binary else _DECOMPRESSORS.get(first_bytes[:1], open)

    # The size is counted in a pass of its own, so that too large a file costs no memory.
    with opener(path, "rb") as file:
        if not file.read(4).startswith((b"RD", b"X\n", b"A\n", b"A\r\n", b"B\n")):
            raise InputError(
                f"{path.name} is compressed, but is not an R data file. Unpack it first."
            )
        size = 0
        while block := file.read(BLOCK_SIZE):
            size += len(block)
            check_limit("bytes", size)
    with opener(path, "rb") as file:
        return bytes(file.read())


def _unwrap_vector(state: Any) -> tuple[Any, Any]:
    """Return the type and the values of the ordinary vector inside an ALTREP object."""
    vector = state.value[0] if state.info.type.name == "LIST" else state
    return replace(vector.info, attributes=False), vector.value


def _extended_parser(format_letter: bytes) -> Any:
    """Return a subclass of rdata's parser that gets past the types which rdata lacks.

    None of those types can hold a table, so their contents don't matter. The subclass presents each
    to rdata as a type that it knows, by substituting integers in the stream that it reads. It rests
    on classes that are private to rdata, and is therefore used only after the public parser fails.
    """
    module_name, class_name = _PARSERS[format_letter]
    base_class: Any = getattr(import_module(f"rdata.parser.{module_name}"), class_name)

    class ExtendedParser(base_class):
        pending: tuple[int, ...] = ()  # integers that rdata is to read before the file's next

        def parse_int(self) -> int:
            if not self.pending:
                return int(super().parse_int())
            first = self.pending[0]
            self.pending = self.pending[1:]
            return first

        def parse_R_object(
            self, references: Any = None, shared_code: Any = None, info_int: int | None = None
        ) -> Any:
            # Within byte code, rdata has already read the type, and passes it as `info_int`. A list
            # of pairs with attributes is laid out like a call with attributes, which rdata knows.
            if info_int == _SHARED_CODE_DEFINITION:
                position = self.parse_int()
                type_code = self.parse_int()
                if type_code == _PAIR_LIST_WITH_ATTRIBUTES:
                    type_code = _CALL_WITH_ATTRIBUTES
                self.pending = position, type_code
            if info_int == _PAIR_LIST_WITH_ATTRIBUTES:
                info_int = _CALL_WITH_ATTRIBUTES
            if info_int not in _TYPES_WITHOUT_FLAGS:
                substitutes = self.substitute(flags=self.parse_int())
                self.pending = (*substitutes, *self.pending)
                shared_code = None  # byte code inside an ordinary object has a table of its own
            return super().parse_R_object(references, shared_code, info_int)

        def substitute(self, flags: int) -> tuple[int, ...]:
            """Return the integers that rdata should read in place of an object's flags."""
            type_code = flags & _TYPE_MASK
            other_flags = flags & ~_TYPE_MASK
            if type_code == _RAW_VECTOR:
                self.skip_raw_bytes(self.parse_int())
                return other_flags | _INTEGER_VECTOR, 0  # a vector of length 0
            if type_code == _WEAK_REFERENCE:
                return other_flags | _EXTERNAL_POINTER, _NULL, _NULL
            if type_code in (_PERSISTENT_OBJECT, _PACKAGE):
                return (_NAMESPACE,)
            if type_code in (_BASE_NAMESPACE, _UNBOUND_VALUE):
                return (_NULL,)
            return (flags,)

        def skip_raw_bytes(self, count: int) -> None:
            if format_letter == b"A":  # the ASCII format has one byte on each line
                for _ in range(count):
                    self.file.readline()
            else:
                self.file.read(count)

    return ExtendedParser
