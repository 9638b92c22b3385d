"""The user's names in a figure: shortening them, finding fonts for them, and placing them."""

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, wraps
from typing import Any, NamedTuple, ParamSpec, TypeVar

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.transforms import Bbox

from cpcbook.arrays import Array

P = ParamSpec("P")
R = TypeVar("R")

POINTS_PER_INCH = 72
# About this many characters of an axis label fit into an inch.
_CHARACTERS_PER_INCH = 13
# Shorter lines would break most words.
_MIN_LINE_LENGTH = 8
# The directions from a point in which its label may lie, in order of preference.
_DIRECTIONS = np.array([(1, 0.4), (-1, 0.4), (0, 1), (0, -1), (1, -1), (-1, -1), (1, 1), (-1, 1)])
# The distances at which it may lie, in typographic points. Beyond the first, it needs a line.
_DISTANCES = (7, 16, 28, 42, 60)
# No label should come closer than this to the centre of a marker, in typographic points.
_MARKER_RADIUS = 4
# A label that leaves the axes is as bad as one that overlaps this many others.
_PENALTY_OUTSIDE = 2


def literal(text: object, width: int = 32) -> str:
    """Shorten a label in its middle, and keep matplotlib from reading it as mathematics."""
    label = str(text)
    if len(label) > width:
        head, tail = width // 2, (width - 1) // 2
        label = f"{label[:head]}…{label[len(label) - tail :]}"
    return label.replace("$", r"\$")


def distinct(texts: Iterable[object], width: int = 32) -> list[str]:
    """Apply `literal` to several labels, but shorten them less if two would become the same."""
    full = [str(text) for text in texts]
    while True:
        short = [literal(text, width) for text in full]
        if len(set(short)) == len(set(full)) or width > max(map(len, full)):
            return short
        width += 4


def wrapped(label: str, inches: float) -> str:
    """Break a label into lines of about this width, at spaces or underscores where possible."""
    line_length = max(_MIN_LINE_LENGTH, int(_CHARACTERS_PER_INCH * inches))
    lines = [""]
    for word in re.split("(?<=[ _])", label):
        if lines[-1] and len(lines[-1] + word.rstrip()) > line_length:
            lines.append("")
        lines[-1] += word
    return "\n".join(textwrap.fill(line, line_length) for line in lines)


def with_fonts(draw: Callable[P, R]) -> Callable[P, R]:
    """Decorate a function that returns axes, so that its labels may be in any script."""

    @wraps(draw)
    def draw_with_fonts(*arguments: P.args, **options: P.kwargs) -> R:
        axes = draw(*arguments, **options)
        first = np.ravel(np.array(axes, dtype=object))[0]
        use_fonts(first.figure)
        return axes

    return draw_with_fonts


def use_fonts(figure: Any) -> None:
    """Add fallback fonts to every text of a figure, if any of them needs one."""
    texts = figure.findobj(Text)
    fallbacks = _fallback_families("".join(text.get_text() for text in texts))
    if not fallbacks:
        return
    for text in texts:
        families = dict.fromkeys([*text.get_fontfamily(), *fallbacks])
        text.set_fontfamily(list(families))


def _fallback_families(text: str) -> list[str]:
    """Return installed font families that supply the characters which the default font lacks."""
    if text.isascii():
        return []
    default_font = font_manager.findfont(font_manager.FontProperties())
    needed = {ord(character) for character in text if not character.isspace()}
    missing = needed - _code_points(str(default_font))
    families = []
    for font in _plain_fonts():
        if not missing:
            break
        supplied = missing & _code_points(font.fname)
        if supplied:
            families.append(font.name)
            missing -= supplied
    return families


def _plain_fonts() -> list[font_manager.FontEntry]:
    """List the installed fonts that are neither italic nor bold, those without serifs first."""
    fonts = [
        font
        for font in font_manager.fontManager.ttflist
        if font.style == "normal"
        and font.weight in (400, "normal")
        and "Last Resort" not in font.name  # it has every character, but only as a placeholder
    ]
    return sorted(fonts, key=lambda font: ("Sans" not in font.name, font.name))


@cache
def _code_points(font_path: str) -> frozenset[int]:
    try:
        return frozenset(FT2Font(font_path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


class _Placement(NamedTuple):
    """A possible place for a label. The offset from its point and the box are in pixels."""

    distance: float
    offset: Array
    box: Bbox


def label_points(ax: Axes, points: Array, labels: Sequence[str], size: float = 9) -> None:
    """Put each label at the nearest place where it covers neither a point nor another label.

    The places depend on the final layout of the figure, so call this function last.
    """
    use_fonts(ax.figure)
    ax.figure.canvas.draw()
    families = [*ax.title.get_fontfamily(), *_fallback_families("".join(labels))]
    font: dict[str, Any] = {"size": size, "family": families}
    pixels_per_point = ax.figure.dpi / POINTS_PER_INCH
    frame = ax.get_window_extent()
    positions = ax.transData.transform(points)
    radius = _MARKER_RADIUS * pixels_per_point
    occupied = [Bbox([position - radius, position + radius]) for position in positions]

    def penalty(placement: _Placement) -> int:
        inside = frame.contains(*placement.box.min) and frame.contains(*placement.box.max)
        return placement.box.count_overlaps(occupied) + (0 if inside else _PENALTY_OUTSIDE)

    line = {"arrowstyle": "-", "color": "0.6", "linewidth": 0.6, "shrinkA": 0, "shrinkB": 3}
    for point, position, label in zip(points, positions, labels):
        half_size = _text_size(ax, label, font) / 2 + pixels_per_point
        best = min(_placements(position, half_size, pixels_per_point), key=penalty)
        occupied.append(best.box)
        annotation = ax.annotate(
            label,
            tuple(point),
            tuple(best.offset / pixels_per_point),
            textcoords="offset points",
            ha="center",
            va="center",
            arrowprops=line if best.distance > _DISTANCES[0] else None,
            **font,
        )
        annotation.set_in_layout(False)  # or the label would move the axes that it was fitted to


def _text_size(ax: Axes, label: str, font: dict[str, Any]) -> Array:
    """Return the width and height of a label in pixels."""
    probe = ax.text(0, 0, label, **font)
    size = np.array(probe.get_window_extent().size)
    probe.remove()
    return size


def _placements(position: Array, half_size: Array, pixels_per_point: float) -> Iterator[_Placement]:
    """Yield the places around a point where a label could go, the nearest first."""
    for distance in _DISTANCES:
        for direction in _DIRECTIONS:
            offset = direction * distance * pixels_per_point + np.round(direction) * half_size
            centre = position + offset
            yield _Placement(distance, offset, Bbox([centre - half_size, centre + half_size]))
