"""The Matplotlib settings of each report.style."""

import logging
from logging.handlers import BufferingHandler
from typing import Any, NamedTuple

import matplotlib
from matplotlib.colors import is_color_like
from matplotlib.font_manager import FontProperties, findfont

from ..config.schemas import ReportConfig
from ..errors import InputError
from ..files import user_path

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


class Look(NamedTuple):
    rc: Any
    for_print: bool  # if so, notes go into a caption, and lines differ in their dashes as well as their colours
    width: float | None  # in inches, if the user chose one
    height: float | None
    colors: list[Any] | None  # a style file's own cycle
    formats: list[str]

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
        InputError: If the style or a colour is invalid.
    """
    for algo, color in options.colors.items():
        if not is_color_like(color):
            raise InputError(
                f"report.colors: {color}, for {algo}, is not a colour. Use a name such as black, or #0072B2."
            )
    own = {} if options.style in ("screen", "paper") else _read_style(options.style)
    width, height = own.get("figure.figsize", (None, None))
    colors = own["axes.prop_cycle"].by_key().get("color") if "axes.prop_cycle" in own else None
    rc = (_SCREEN if options.style == "screen" else _PAPER) | own | _ALWAYS
    return Look(
        rc, options.style != "screen", options.width or width, options.height or height, colors, options.formats
    )
