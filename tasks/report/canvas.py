"""Figures that share one look, hold no global state, and draw a user's text as text."""

import base64
import io
import warnings

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart for colour-blind readers, less the green and the red.
ARM_COLOURS = (
    *("#0072b2", "#b87400", "#a8508a", "#3a9ad1"),
    *("#5d4fa2", "#7a5a3a", "#7d7d00", "#333333"),
)
SAFE, MISS, MUTED, INK = "#009e73", "#d1261a", "#8a9099", "#22272e"
# In inches: about a phone's width, so that text is shown at its own size.
PANEL = (4.2, 3.1)


def new_panel() -> tuple[Figure, Axes]:
    figure = Figure(figsize=PANEL)
    return figure, dress(figure.add_axes((0.15, 0.16, 0.79, 0.79)))


def dress(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(MUTED)
    axes.tick_params(color=MUTED, labelcolor=INK, labelsize=9)
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    return axes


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
