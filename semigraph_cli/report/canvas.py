"""Make a figure, fit its text inside it, and save it."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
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
_LEAST_ROW_HEIGHT = 1.3  # inches for a row of panels, with their labels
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


def _inches(artist: Any) -> tuple[float, float]:
    width, height = artist.get_window_extent().size / artist.figure.dpi
    return width, height


def _grow(figure: Figure, inches: float) -> None:
    figure.set_figheight(figure.get_figheight() + inches)


def wrap(text: Text, inches: float) -> bool:
    """Break a text's lines until they are no longer than this, and return whether any needed it."""
    original, side = text.get_text(), int(text.get_rotation() == 90)
    lines = original.split("\n")
    letters = max(map(len, lines))
    while letters > 1 and (length := _inches(text)[side]) > inches:
        letters = max(1, min(letters - 1, round(letters * inches / length)))
        text.set_text("\n".join(textwrap.fill(line, letters) for line in lines))
    return text.get_text() != original


def fitted_legend(
    owner: Any, handles: list[Any], labels: list[str], inches: float, most_columns: int = 4, **place: Any
) -> Any:
    """Add a legend to a figure or to axes, with as many columns as fit in this width."""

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
    entry = beside + max(_inches(text)[0] for text in trial.get_texts())
    labels = [text.get_text() for text in trial.get_texts()]
    trial.remove()
    return legend_of(labels, max(1, min(most_columns, len(labels), int((room + gap) / (entry + gap)))))


def legend_below(figure: Figure, handles: list[Any], labels: list[str], look: Look, notes: Sequence[str]) -> None:
    """Add a legend under the panels. On a screen, the notes stand above it, and go wherever the figure is copied."""
    room = figure.get_figwidth() - _MARGIN
    legend = fitted_legend(figure, handles, labels, room, loc="outside lower center")
    if notes and not look.for_print:
        legend.set_title("\n".join(notes), {"size": SMALL})
        legend.get_title().set_multialignment("center")
        wrap(legend.get_title(), room)
    _grow(figure, _inches(legend)[1])


def heading(figure: Figure, text: Text) -> None:
    """Make room for a figure's title or footer."""
    wrap(text, figure.get_figwidth() - _MARGIN)
    _grow(figure, _inches(text)[1])


def lay_out(figure: Figure, look: Look) -> None:
    """Place the axes, with no title or label longer than its axes."""
    engine: Any = figure.get_layout_engine()
    rows = max(spec.get_geometry()[0] for axes in figure.axes if (spec := axes.get_subplotspec()))
    if look.height:
        figure.set_figheight(
            max(look.height, rows * _LEAST_ROW_HEIGHT + sum(_inches(each)[1] for each in figure.legends))
        )
    engine.execute(figure)
    added, has_changed = 0.0, False
    for axes in figure.axes:
        width, height = axes.get_position().size * figure.get_size_inches()
        before = _inches(axes.title)[1] + _inches(axes.xaxis.label)[1]
        has_changed |= wrap(axes.title, width) | wrap(axes.xaxis.label, width) | wrap(axes.yaxis.label, height)
        added = max(added, _inches(axes.title)[1] + _inches(axes.xaxis.label)[1] - before)
    if has_changed:
        _grow(figure, 0 if look.height else rows * added)
        engine.execute(figure)


@contextmanager
def _fonts_without_layout() -> Iterator[None]:
    """Skip the fonts' layout tables, which a PDF does not need. Subsetting them takes a third of the time."""
    dropped, layout = getattr(Options, "_drop_tables_default", []), ["GSUB", "GPOS", "GDEF", "MATH"]
    dropped += layout
    try:
        yield
    finally:
        del dropped[-len(layout) :]


def save(figure: Figure, look: Look, stem: Path, caption: str, notes: Sequence[str] = ()) -> Drawing:
    """Write the figure in each format. For print, also write its caption, which then has the notes."""
    lay_out(figure, look)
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
