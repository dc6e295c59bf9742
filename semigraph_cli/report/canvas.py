"""Open a figure in the style that report.style names, fit its text inside it, and save it."""

import io
import logging
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import is_color_like
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text
from matplotlib.ticker import FuncFormatter

from ..config.schemas import ReportConfig
from ..errors import InputError
from ..files import atomic, user_path, write_text
from ..runner.folders import CAPTION
from .names import split_at_formulas
from .panels import Drawing

SCREEN_FONT = 9  # points
COLUMN, PAGE = 3.3, 6.9  # the widths of one and two printed columns, in inches
_SCREEN = {
    "font.size": SCREEN_FONT,
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.columnspacing": 1.4,
    "lines.linewidth": 1.4,
    "lines.markersize": 4,
    "savefig.dpi": 170,
    "svg.fonttype": "none",
}
_PAPER = _SCREEN | {
    "font.size": 8,
    "axes.linewidth": 0.6,
    "legend.labelspacing": 0.3,
    "lines.linewidth": 1.1,
    "savefig.dpi": 300,
}
_ALWAYS = {
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "pdf.use14corefonts": False,  # and fonts that are not embedded
    "svg.hashsalt": "semigraph",  # so that the same figure gives the same file
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
}

SMALL = "small"  # the font size of notes and of a heat map's cells
_MARGIN = 0.25  # inches of a figure's width that a legend or a heading leaves free
_HANDLE_EMS = 4.5  # what a legend needs beside a label, in units of the font's size
_LEAST_AXES_HEIGHT = 1.0  # inches
_NO_DATE: dict[str, Any] = {"png": None, "pdf": {"CreationDate": None}, "svg": {"Date": None}}
PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")


class Look(NamedTuple):
    rc: Any
    for_print: bool  # if so, notes go into a caption, and lines differ in their dashes as well as their colours
    width: float | None  # in inches, if the user chose one
    height: float | None
    colors: list[Any] | None  # a style file's own cycle
    formats: list[str]
    formulas: list[str]  # the parts of the user's labels that are mathematics

    @property
    def font(self) -> float:
        return float(self.rc["font.size"])


def _read_style(name: str) -> dict[str, Any]:
    """Read a style file. Matplotlib only logs a line that it cannot use, so its log is read for those."""
    if not user_path(name).is_file():
        raise InputError(f"report.style={name}: it must be screen, paper, or the path of a Matplotlib style file.")
    log, handler = logging.getLogger("matplotlib"), BufferingHandler(1000)
    handler.setLevel(logging.WARNING)
    log.addHandler(handler)
    try:
        values = matplotlib.rc_params_from_file(user_path(name), use_default_template=False)
    except UnicodeError:
        raise InputError(f"report.style={name}: the file is not UTF-8 text. Save it as UTF-8.") from None
    finally:
        log.removeHandler(handler)
    for record in handler.buffer:
        problem = record.getMessage().strip().splitlines()[0]
        raise InputError(f"report.style={name}: {problem}. Correct that line, or remove it.")
    style: Any = {key: value for key, value in values.items() if key != "backend"}
    with matplotlib.rc_context(style):
        try:
            findfont(FontProperties(), fallback_to_default=False)
        except ValueError:
            raise InputError(f"report.style={name}: its font is not installed. Install it, or name another.") from None
    return style


def look_of(options: ReportConfig) -> Look:
    """Return how figures should look. A style file is applied on top of the paper style.

    Raises:
        InputError: If the style, a colour or a formula is invalid.
    """
    for algo, color in options.colors.items():
        if not is_color_like(color):
            raise InputError(
                f"report.colors: {color}, for {algo}, is not a colour. Use a name such as black, or #0072B2."
            )
    for formula in options.formulas():
        try:
            MathTextParser("path").parse(formula)
        except ValueError as error:
            problem = f"report.math: Matplotlib cannot set {formula} ({str(error).strip().splitlines()[-1]})"
            raise InputError(f"{problem}. Use its mathtext, which has most of LaTeX's symbols.") from None
    own = {} if options.style in ("screen", "paper") else _read_style(options.style)
    width, height = own.get("figure.figsize", (None, None))
    colors = own["axes.prop_cycle"].by_key().get("color") if "axes.prop_cycle" in own else None
    rc = (_SCREEN if options.style == "screen" else _PAPER) | own | _ALWAYS
    size = options.width or width, options.height or height
    return Look(rc, options.style != "screen", *size, colors, options.formats, options.formulas())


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


def typeset(artist: Any, look: Look) -> None:
    """Have the user's formulas set as mathematics wherever they occur in an artist. Any other $ stays a dollar sign."""
    for text in artist.findobj(Text) if look.formulas else []:
        parts = split_at_formulas(text.get_text(), look.formulas)
        if len(parts) > 1 and not text.get_parse_math():
            parts[::2] = [plain.replace("$", r"\$") for plain in parts[::2]]
            text.set(text="".join(parts), parse_math=True)


def filled(line: str, letters: int, has_math: bool) -> str:
    """Break a line into shorter ones, and leave its formulas whole."""
    if not has_math:
        return textwrap.fill(line, letters)
    tied = re.sub(r"(?<!\\)\$[^$]+\$", lambda formula: formula[0].replace(" ", "\0"), line)
    return textwrap.fill(tied, letters, break_long_words=False, break_on_hyphens=False).replace("\0", " ")


def wrap(text: Text, inches: float) -> None:
    """Break a text's lines until it is no longer than this."""
    side, lines = int(text.get_rotation() == 90), text.get_text().split("\n")
    letters = max(map(len, lines))
    while letters > 1 and (length := size_of(text)[side]) > inches:
        letters = max(1, min(letters - 1, round(letters * inches / length)))
        text.set_text("\n".join(filled(line, letters, text.get_parse_math()) for line in lines))


def fitted_legend(
    owner: Any, handles: list[Any], labels: list[str], look: Look, inches: float, most_columns: int = 4, **place: Any
) -> Any:
    """Add a legend to a figure or to axes, in as few rows as this width allows."""
    for columns in range(min(most_columns, len(labels)), 0, -1):
        # The labels are set afterwards, since Matplotlib drops one that starts with an underscore.
        legend = owner.legend(handles, ["x"] * len(handles), ncols=columns, **place)
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, parse_math=False)
            typeset(text, look)
            wrap(text, inches - _HANDLE_EMS * text.get_size() / 72)
        if columns == 1 or size_of(legend)[0] <= inches:
            return legend
        legend.remove()


def legend_below(figure: Figure, handles: list[Any], labels: list[str], look: Look, notes: Sequence[str]) -> None:
    """Add a legend under the panels. On a screen, the notes stand above it, and go wherever the figure is copied."""
    room = figure.get_figwidth() - _MARGIN
    legend = fitted_legend(figure, handles, labels, look, room, loc="outside lower center")
    if notes and not look.for_print:
        legend.set_title("\n".join(notes), {"size": SMALL})
        typeset(legend.get_title(), look)
        legend.get_title().set_multialignment("center")
        wrap(legend.get_title(), room)
    grow(figure, size_of(legend)[1])


def heading(figure: Figure, text: Text) -> None:
    """Make room for a figure's title or footer."""
    wrap(text, figure.get_figwidth() - _MARGIN)
    grow(figure, size_of(text)[1])


def _texts_around(figure: Figure) -> list[tuple[str, ...]]:
    return [(axes.get_title(), axes.get_xlabel(), axes.get_ylabel()) for axes in figure.axes]


def lay_out(figure: Figure, look: Look, can_shrink: bool) -> None:
    """Wrap each title or label that is longer than its axes, and bring the figure near to the height asked for.

    `can_shrink` says that its axes may be lower than they were planned, which those that hold rows of text may not.
    """
    typeset(figure, look)
    engine: Any = figure.get_layout_engine()
    rows = max(spec.get_geometry()[0] for axes in figure.axes if (spec := axes.get_subplotspec()))
    engine.execute(figure)
    if look.height:
        lowest = figure.get_figheight() * min(axes.get_position().height for axes in figure.axes)
        spare = rows * max(0, lowest - _LEAST_AXES_HEIGHT) if can_shrink else 0
        figure.set_figheight(max(look.height, figure.get_figheight() - spare))
        engine.execute(figure)
    added, texts = 0.0, _texts_around(figure)
    for axes in figure.axes:
        width, height = axes.get_position().size * figure.get_size_inches()
        before = size_of(axes.title)[1] + size_of(axes.xaxis.label)[1]
        wrap(axes.yaxis.label, height)
        wrap(axes.title, width - size_of(axes.yaxis.label)[0])  # a wrapped label takes some of the width
        wrap(axes.xaxis.label, width)
        added = max(added, size_of(axes.title)[1] + size_of(axes.xaxis.label)[1] - before)
    if _texts_around(figure) != texts:
        grow(figure, rows * added)
        engine.execute(figure)


def save(
    figure: Figure, look: Look, stem: Path, caption: str, notes: Sequence[str] = (), can_shrink: bool = False
) -> Drawing:
    """Write the figure in each format. For print, also write its caption, which then has the notes."""
    lay_out(figure, look, can_shrink)
    figure.set_layout_engine(None)  # with any engine, each file is drawn twice
    contents = {}
    for kind in {"png", *look.formats}:  # the page always needs a PNG
        contents[kind] = io.BytesIO()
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
