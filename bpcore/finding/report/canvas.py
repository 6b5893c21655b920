"""Figures that share one look, hold no global state, and draw a user's text as text."""

import base64
import io
import warnings
from typing import cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from bpcore.data.figures import figure as written

# Okabe and Ito's colours, which stay apart for colour-blind readers, less the green and the red.
ARM_COLOURS = (
    *("#0072b2", "#b87400", "#a8508a", "#3a9ad1"),
    *("#5d4fa2", "#7a5a3a", "#7d7d00", "#333333"),
)
SAFE, MISS, MUTED, INK = "#009e73", "#d1261a", "#8a9099", "#22272e"
# In inches: about a phone's width, so that text is shown at its own size.
PANEL = (4.2, 3.1)
_LONE = "panel"


def new_panel(axes: Axes | None = None) -> tuple[Figure, Axes]:
    """On a figure of its own, unless a user's axes are given."""
    if axes is None:
        axes = Figure(figsize=PANEL).add_axes((0.17, 0.16, 0.77, 0.79), gid=_LONE)
    return cast(Figure, axes.figure), dress(axes)


def is_lone(axes: Axes) -> bool:
    """Only such a panel may be moved: a user's axes stay where they were put."""
    return axes.get_gid() == _LONE


def dress(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(color=MUTED, labelcolor=INK, labelsize=9)
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    return axes


def plain_ticks(axis: Axis) -> None:
    """Label the ticks as people write numbers. Call it once the axis has its limits."""
    low, high = sorted(axis.get_view_interval())
    # Four digits may be a year, which takes no comma.
    comma = "," if max(-low, high) >= 10_000 else ""

    def label(value: float, _: object = None) -> str:
        is_dust = abs(value) < 1e-9 * (high - low)
        return written(0 if is_dust else value, 10).replace(",", comma)

    axis.set_major_formatter(label)
    if axis.axes.yaxis is axis and is_lone(axis.axes):
        # A lone panel has fixed margins, which must grow by about a fiftieth for each digit.
        longest = max(len(label(tick)) for tick in axis.get_majorticklocs())
        left, box = max(0.17, 0.08 + 0.019 * longest), axis.axes.get_position()
        axis.axes.set_position((left, box.y0, box.x1 - left, box.height))


def as_text(text: str, most: int = 44) -> str:
    """A label that is short, printable, and never read as mathematics."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) > most:
        text = text[: most - 1] + "\N{HORIZONTAL ELLIPSIS}"
    return text.replace("$", r"\$")


def render(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    # In SVG the browser sets the text, so every script has a font.
    settings = {"svg.fonttype": "none", "svg.hashsalt": "bounds"}
    with matplotlib.rc_context(settings), warnings.catch_warnings():  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        metadata = {"Date": None} if kind == "svg" else None
        figure.savefig(buffer, format=kind, dpi=150, metadata=metadata)
    return buffer.getvalue()


def data_uri(figure: Figure) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render(figure, "svg")).decode()
