"""Make a figure, fit its text inside it, and save it."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from fontTools.subset import Options
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter

from ..experiment.folders import CAPTION
from ..files import atomic, write_text
from .look import SCREEN_FONT, Look
from .panels import Drawing

SMALL = "small"  # the font size of notes and of a heat map's cells
_MARGIN = 0.25  # inches of a figure's width that a legend or a heading leaves free
_LEAST_AXES_HEIGHT = 1.0  # inches
_NO_DATE: dict[str, Any] = {"png": None, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")


@contextmanager
def styled(look: Look) -> Iterator[None]:
    with matplotlib.rc_context(look.rc), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@contextmanager
def canvas(look: Look, width: float, height: float) -> Iterator[Figure]:
    """Open a figure of this size. It grows in height as its legend and titles need."""
    with styled(look):
        dpi = matplotlib.rcParams["savefig.dpi"]
        figure = Figure(figsize=(width, height), dpi=None if dpi == "figure" else dpi, layout="constrained")
        FigureCanvasAgg(figure)  # so that one renderer measures all text
        yield figure


@contextmanager
def scaled_canvas(look: Look, width: float, height: float) -> Iterator[Figure]:
    """Open a figure whose content needs this size on a screen. In a narrower one, the fonts shrink with the rest."""
    scale = look.font / SCREEN_FONT
    if look.width:
        scale = min(scale, look.width / width)
    look = look._replace(rc=look.rc | {"font.size": SCREEN_FONT * scale, "axes.grid": False})
    with canvas(look, look.width or scale * width, scale * height) as figure:
        yield figure


def size_of(artist: Any) -> tuple[float, float]:
    """Return its width and height in inches."""
    width, height = artist.get_window_extent().size / artist.figure.dpi
    return width, height


def grow(figure: Figure, inches: float) -> None:
    figure.set_figheight(figure.get_figheight() + inches)


def filled(text: str, letters: int) -> str:
    """Break text into lines of at most so many letters. A longer word is broken after a separator, if it has one."""
    lines = []
    for line in textwrap.wrap(text, letters, break_long_words=False):
        while len(line) > letters:
            cut = max(line.rfind(separator, 0, letters) for separator in "=_/") + 1 or letters
            lines.append(line[:cut])
            line = line[cut:]
        lines.append(line)
    return "\n".join(lines)


def wrap(text: Text, inches: float, unwrapped: str | None = None) -> bool:
    """Break a text's lines until they are no longer than this, and return whether any needed it.

    If it was wrapped before, `unwrapped` has its text from before that.
    """
    before, side = text.get_text(), int(text.get_rotation() == 90)
    lines, letters = (unwrapped or before).split("\n"), max(map(len, before.split("\n")))
    while letters > 1 and (length := size_of(text)[side]) > inches:
        letters = max(1, min(letters - 1, round(letters * inches / length)))
        text.set_text("\n".join(filled(line, letters) for line in lines))
    return text.get_text() != before


def fitted_legend(
    owner: Any, handles: list[Any], labels: list[str], inches: float, most_columns: int = 4, **place: Any
) -> Any:
    """Add a legend to a figure or to axes, in as few rows as this width allows."""

    def legend_of(texts: list[str], columns: int) -> Any:
        # The labels are set afterwards, since Matplotlib drops one that starts with an underscore.
        legend = owner.legend(handles, ["x"] * len(handles), ncols=columns, **place)
        for text, label in zip(legend.get_texts(), texts, strict=True):
            text.set(text=label, parse_math=False)
        return legend

    trial = legend_of(labels, 1)
    em = trial.get_texts()[0].get_size() / 72
    beside, gap = em * (trial.handlelength + trial.handletextpad), em * trial.columnspacing
    room = inches - 2 * em * trial.borderpad
    for text in trial.get_texts():
        wrap(text, room - beside)
    widths = [beside + size_of(text)[0] + gap for text in trial.get_texts()]
    labels = [text.get_text() for text in trial.get_texts()]
    trial.remove()
    counts = range(1, min(most_columns, len(labels)) + 1)
    fitting = [count for count in counts if sum(map(max, np.array_split(widths, count))) - gap <= room]
    return legend_of(labels, min(fitting, key=lambda count: math.ceil(len(labels) / count), default=1))


def legend_below(figure: Figure, handles: list[Any], labels: list[str], look: Look, notes: Sequence[str]) -> None:
    """Add a legend under the panels. On a screen, the notes stand above it, and go wherever the figure is copied."""
    room = figure.get_figwidth() - _MARGIN
    legend = fitted_legend(figure, handles, labels, room, loc="outside lower center")
    if notes and not look.for_print:
        legend.set_title("\n".join(notes), {"size": SMALL})
        legend.get_title().set_multialignment("center")
        wrap(legend.get_title(), room)
    grow(figure, size_of(legend)[1])


def heading(figure: Figure, text: Text) -> None:
    """Make room for a figure's title or footer."""
    wrap(text, figure.get_figwidth() - _MARGIN)
    grow(figure, size_of(text)[1])


def _fit_labels(figure: Figure, rows: int, unwrapped: dict[Text, str]) -> None:
    """Place the axes, and wrap each title or label that is longer than its axes, adding the height that this takes."""
    engine: Any = figure.get_layout_engine()
    has_changed = True
    while has_changed:  # a wrapped vertical label leaves the titles less width
        engine.execute(figure)
        added, has_changed = 0.0, False
        for axes in figure.axes:
            width, height = axes.get_position().size * figure.get_size_inches()
            before = size_of(axes.title)[1] + size_of(axes.xaxis.label)[1]
            for text, inches in [(axes.title, width), (axes.xaxis.label, width), (axes.yaxis.label, height)]:
                has_changed |= wrap(text, inches, unwrapped.setdefault(text, text.get_text()))
            added = max(added, size_of(axes.title)[1] + size_of(axes.xaxis.label)[1] - before)
        grow(figure, rows * added)


def lay_out(figure: Figure, look: Look, can_shrink: bool) -> None:
    """Fit the figure's text, and bring it as near to the height asked for as that allows.

    `can_shrink` says that its axes may be lower than they were planned, which those that hold rows of text may not.
    """
    rows = max(spec.get_geometry()[0] for axes in figure.axes if (spec := axes.get_subplotspec()))
    unwrapped: dict[Text, str] = {}
    figure.set_figheight(max(figure.get_figheight(), look.height or 0))
    _fit_labels(figure, rows, unwrapped)
    if look.height:
        lowest = figure.get_figheight() * min(axes.get_position().height for axes in figure.axes)
        spare = rows * max(0, lowest - _LEAST_AXES_HEIGHT) if can_shrink else 0
        figure.set_figheight(max(look.height, figure.get_figheight() - spare))
        _fit_labels(figure, rows, unwrapped)


@contextmanager
def _fonts_without_layout() -> Iterator[None]:
    """Skip the fonts' layout tables, which a PDF does not need. Subsetting them takes a third of the time."""
    dropped, layout = getattr(Options, "_drop_tables_default", []), ["GSUB", "GPOS", "GDEF", "MATH"]
    dropped += layout
    try:
        yield
    finally:
        del dropped[-len(layout) :]


def save(
    figure: Figure, look: Look, stem: Path, caption: str, notes: Sequence[str] = (), can_shrink: bool = False
) -> Drawing:
    """Write the figure in each format. For print, also write its caption, which then has the notes."""
    lay_out(figure, look, can_shrink)
    figure.set_layout_engine(None)  # with any engine, each file is drawn twice
    contents = {}
    for kind in {"png", *look.formats}:  # the page always needs a PNG
        contents[kind] = io.BytesIO()
        with _fonts_without_layout():
            figure.savefig(contents[kind], format=kind, metadata=_NO_DATE[kind])
    for kind in look.formats:
        with atomic(stem.with_name(f"{stem.name}.{kind}")) as file:
            file.write(contents[kind].getvalue())
    caption_file = stem.with_name(f"{stem.name}.{CAPTION}")
    if look.for_print:
        caption = " ".join([caption, *notes])
        write_text(caption_file, caption + "\n")
    else:
        caption_file.unlink(missing_ok=True)
    return Drawing(stem.name, caption, contents["png"].getvalue(), look.formats, figure.get_figwidth())
