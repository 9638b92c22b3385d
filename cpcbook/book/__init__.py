"""What the chapters use to talk to their reader and to check themselves."""

from cpcbook.book.analysis import Analysis
from cpcbook.book.display import figure, say, show
from cpcbook.book.published import compare, printed

__all__ = ["Analysis", "compare", "figure", "printed", "say", "show"]
