"""Figures as SVG, for a paper."""

import io

import matplotlib as mpl
from matplotlib.figure import Figure


def as_svg(figure: Figure) -> str:
    """Return a figure with its words as text that can be edited, the same on every call."""
    for axes in figure.axes:
        if axes.name != "polar":
            axes.spines[["top", "right"]].set_visible(False)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "sleepbold"}):
        figure.savefig(text := io.StringIO(), format="svg", dpi=150, metadata={"Date": None})
    return text.getvalue()
