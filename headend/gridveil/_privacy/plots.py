"""What the figures of `tradeoff` and `plan` share: one look, and users' names kept as text."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.figure import Figure

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # Okabe and Ito's, for colour blindness
GREY = "#555555"
_MAX_LABEL_CHARACTERS = 28


@contextmanager
def plot_style() -> Iterator[None]:
    """Draw and render inside this. It also keeps a user's matplotlibrc out of the figure."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(
            {
                "text.parse_math": False,
                "axes.spines.top": False,
                "axes.spines.right": False,
                "axes.grid": True,
                "axes.axisbelow": True,
                "axes.formatter.useoffset": False,
                "axes.titlesize": 11,
                "axes.titlelocation": "left",
                "grid.color": "#e6e6e6",
                "legend.frameon": False,
                "figure.constrained_layout.use": True,
            }
        )
        yield


def label(name: str) -> str:
    return name if len(name) <= _MAX_LABEL_CHARACTERS else name[: _MAX_LABEL_CHARACTERS - 1] + "…"


def rendered(figure: Figure, image_format: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=image_format, dpi=150)
    return image.getvalue()
