"""Single parts of a report, which copies of an earlier chapter 9 call. See `book.section`."""

from cpcbook.book.released import (
    caveats,
    centred_ellipses,
    classical,
    outlying_rows,
    pairs,
    traits,
    verdict,
)

__all__ = [
    "caveats",
    "centred_ellipses",
    "classical",
    "outlying_rows",
    "pairs",
    "traits",
    "verdict",
]
