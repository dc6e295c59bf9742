"""Each algorithm's title, colour, marker and dashes. They follow from its name, so all figures agree."""

import hashlib
from collections.abc import Iterable
from typing import Any, NamedTuple

from ..policies import ALGORITHMS, Algorithm

LOGGING_POLICY, SINGLE = "Logging policy", "Best single item"
OWN_NOTE = "* Introduced by semigraph, and not in a paper."
_FIXED = {LOGGING_POLICY: Algorithm("", LOGGING_POLICY, "#444444", ""), SINGLE: Algorithm("", SINGLE, "#AA7744", "")}
_KNOWN = ALGORITHMS | _FIXED

# For plug-ins and variants. None is red, as SemiGraphTS is, and neighbours differ most.
_COLORS = "#7A1FFF #00B800 #FF1FC7 #00B8D9 #8F4700 #1F3DFF #86B300 #B300A1 #5C6B8A".split()
_MARKERS = "sD^oPvX<>*pdhx+1234H8"
_DASHES = ["-", (0, (4, 1.5)), (0, (1, 1.2)), (0, (5, 1.5, 1, 1.5)), (0, (8, 2)), (0, (3, 1.2, 1, 1.2, 1, 1.2))]
_SOLID_MARKERS = 13  # the first of _MARKERS, which can be seen on a line


class Style(NamedTuple):
    """What decides a line's looks."""

    algo: str
    variant: int = 0  # its place among the algorithm's variants
    setting: int = 0  # its place among the environments, if they share one panel
    color: str | None = None  # if the user chose one


def algo_title(algo: str, starred: bool = True) -> str:
    """Return an algorithm's title. In print, a star on those that we introduced would be taken for the author's."""
    if algo not in _KNOWN:
        return algo
    return _KNOWN[algo].title if starred else _KNOWN[algo].title.removesuffix("*")


def has_own(labelled: Iterable[tuple[str, str]]) -> bool:
    """Return whether any of these pairs of an algorithm and its label has the star of our own policies."""
    return any(algo in _KNOWN and "*" in algo_title(algo) and algo_title(algo) in label for algo, label in labelled)


def _shaded(color: str, brightness: float) -> str:
    return "#" + bytes(round(brightness * channel) for channel in bytes.fromhex(color[1:])).hex()


def _color_and_marker(style: Style) -> tuple[str, str]:
    if style.algo in _KNOWN and not style.variant:
        return _KNOWN[style.algo].color, _KNOWN[style.algo].marker
    hue, shade, shape = hashlib.sha256(style.algo.encode(errors="replace")).digest()[:3]
    brightness = (1 - shade / 1024) * 0.6 ** (style.variant // len(_COLORS) % 3)
    color = _shaded(_COLORS[(hue + style.variant) % len(_COLORS)], brightness)
    first = _MARKERS.find(_KNOWN[style.algo].marker) if style.algo in _KNOWN else shape % _SOLID_MARKERS
    return color, _MARKERS[(first + style.variant) % len(_MARKERS)]


def line_properties(style: Style, for_print: bool) -> dict[str, Any]:
    """Return Matplotlib's properties of a line.

    An algorithm's variants differ in their dashes too. In print so do the built-in algorithms, and a plug-in is solid.
    """
    color, marker = _color_and_marker(style)
    first = 0
    if style.algo in _FIXED:
        first = 1 + list(_FIXED).index(style.algo)
    elif style.algo in ALGORITHMS and for_print:
        first = 1 + list(ALGORITHMS).index(style.algo) % (len(_DASHES) - 1)
    dashes = _DASHES[(first + style.variant + style.setting) % len(_DASHES)]
    return {"color": style.color or color, "marker": marker, "linestyle": dashes}
