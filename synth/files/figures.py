"""Figures and their PNG bytes, without pyplot, so that no window opens and no state is shared."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.text import Text

# Okabe and Ito's colours, which stay apart for colour-blind readers.
BLUE, ORANGE, GREEN = "#0072b2", "#e69f00", "#009e73"
RED, PURPLE, GREY = "#d55e00", "#cc79a7", "#777777"

_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only once pyplot has been used."""
        return png_of(self)


def drawn(draw: Callable[[Figure], object], width_in: float, height_in: float) -> Figure:
    """In synth's style, but for what the user has set in `rcParams`."""
    style = {key: x for key, x in _STYLE.items() if mpl.rcParams[key] == mpl.rcParamsDefault[key]}
    with mpl.rc_context(style | {"text.usetex": False}):  # TeX would choke on % and Δ
        figure = _Figure((width_in, height_in), layout="constrained")
        draw(figure)
        for axes in figure.axes:
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log":
                    axis.set_major_formatter("{x:g}")
                    axis.set_minor_formatter(mpl.ticker.LogFormatter())
        for text in figure.findobj(Text):  # this also makes the ticks, while the style holds
            if "$" in text.get_text():  # in a user's name, it is a dollar sign
                text.set_parse_math(False)
    return figure


def png_of(figure: Figure) -> bytes:
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(content, format="png", dpi=110, metadata={"Software": None})
    return content.getvalue()


def png(draw: Callable[[Figure], None], width_in: float, height_in: float) -> bytes:
    return png_of(drawn(draw, width_in, height_in))
