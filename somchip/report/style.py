"""The colours and matplotlib settings that all figures share, and rendering to PNG and SVG."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

INK, MUTED, ACCENT, WARM = "#22303c", "#8b98a3", "#1f6fb2", "#d9622b"


@contextmanager
def new_figure(title: str, width: float, height: float, **margins: float) -> Iterator[Figure]:
    """Yield a figure that needs no display and ignores the user's matplotlib settings.

    `margins` are those of `subplots_adjust`. Without them the layout is automatic, which takes
    twice as long.
    """
    with mpl.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        mpl.rcdefaults()
        mpl.rcParams.update(
            {
                "font.size": 9,
                "text.parse_math": False,  # users' names may hold dollar signs
                "text.color": INK,
                "axes.edgecolor": MUTED,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.titlelocation": "left",
                "axes.titlesize": 10,
                "axes.titley": 1.0,  # or each title is moved clear of all that its axes hold
                "legend.frameon": False,
                "svg.fonttype": "none",
                "svg.hashsalt": "somchip",  # the same figure gives the same bytes
            }
        )
        figure = Figure((width, height), dpi=110, layout=None if margins else "constrained")
        if margins:
            figure.subplots_adjust(**margins)
        figure.suptitle(title, x=0.01, ha="left", fontsize=12, fontweight="bold")
        yield figure


def add_colour_bar(axes: Axes, label: str = "") -> None:
    """Draw the colour scale of an image, in the margin to its right."""
    axes.figure.colorbar(axes.images[0], cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=label)


def thin_ticks(figure: Figure) -> None:
    """Limit every automatic axis to six ticks, since each tick takes 1 ms to draw."""
    for axes in figure.axes:
        for each in (axes, *axes.child_axes):
            for axis in (each.xaxis, each.yaxis):
                if isinstance(locator := axis.get_major_locator(), MaxNLocator):
                    locator.set_params(nbins=5, steps=(1, 2, 5, 10))


def to_png(figure: Figure) -> bytes:
    """Return a figure as the bytes of a PNG file."""
    stream = io.BytesIO()
    figure.savefig(
        stream, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3}
    )
    return stream.getvalue()


def to_svg(figure: Figure) -> bytes:
    """Return a figure as the bytes of an SVG file, with its text kept as text."""
    stream = io.BytesIO()
    figure.savefig(stream, format="svg", metadata={"Creator": None, "Date": None})
    return stream.getvalue()
