"""What all figures share."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import BinaryIO

from matplotlib import rc_context, rcParamsDefault
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sleepbold.events import FAST_SPINDLE, SLOW_SPINDLE

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"
PALETTE = (ORANGE, "#56B4E9", GREEN, "#F0E442", "#CC79A7", "#E69F00")
CLASSES = ((FAST_SPINDLE, "fast", ORANGE), (SLOW_SPINDLE, "slow", BLUE))


def default_style() -> AbstractContextManager[None]:
    """Within the block, draw as if there were no matplotlibrc and no style had been chosen."""
    return rc_context({key: rcParamsDefault[key] for key in rcParamsDefault if key != "backend"})


def new_figure(height: float) -> Figure:
    """Return an empty figure as wide as a report."""
    return Figure(figsize=(11, height), dpi=100, layout="constrained")


def literal(text: str) -> str:
    """Keep matplotlib from reading a user's text as a formula."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path | BinaryIO) -> None:
    """Write a PNG."""
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    # Unlike `savefig`, this draws the figure once only.
    FigureCanvasAgg(figure).print_png(path, pil_kwargs={"compress_level": 3})
