"""What the chapters import: computed text and captions, exercises, and checks of the papers."""

from cpcbook.book.answers import Analysis
from cpcbook.book.display import figure, say, section, show
from cpcbook.book.exercises import check
from cpcbook.book.keeping import collect, keep
from cpcbook.book.published import compare, printed

__all__ = [
    "Analysis",
    "check",
    "collect",
    "compare",
    "figure",
    "keep",
    "printed",
    "say",
    "section",
    "show",
]
