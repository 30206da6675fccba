"""Drawing a figure to SVG and PNG, the same whatever the user's Matplotlib settings."""

import io
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from ..._quiet import quiet
from .drawing import OUR_FIGURE

_PNG_DPI = 160
_FONT = "DejaVu Sans"  # ships with Matplotlib
_STYLE = {"font.size": 10, "svg.fonttype": "none", "svg.hashsalt": "calibrate"}
HALF_PAGE = (5.2, 3.7)  # inches, before the page shrinks it
_LOCK = threading.Lock()  # Matplotlib's settings are global


@dataclass(frozen=True)
class Picture:
    """A finished figure, with its caption and the name of its files."""

    name: str
    caption: str
    svg: bytes
    png: bytes
    #: Characters that no installed font has. The PNG shows boxes for them; the SVG uses its reader's fonts.
    lacking: str = ""
    #: Whether it takes the page's whole width, and not half of it.
    is_wide: bool = False


def _import_matplotlib() -> None:
    """Import Matplotlib without the backend that the environment names.

    A notebook passes on a backend that may not be installed here, which would stop the import. We need none.
    """
    if "matplotlib" not in sys.modules and (backend := os.environ.pop("MPLBACKEND", None)):
        try:
            import matplotlib
        finally:
            os.environ["MPLBACKEND"] = backend
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend


def draw(name: str, caption: str, function: Callable[..., Any], size: tuple[float, float] = HALF_PAGE) -> Picture:
    """Return the picture that `function(ax=...)` draws on a new figure. `size` is in inches."""
    with _LOCK:
        _import_matplotlib()
        from matplotlib import style
        from matplotlib.figure import Figure
        from matplotlib.text import Text

        with (
            style.context(["default", _STYLE]),
            quiet(message="Glyph|Matplotlib currently does not|constrained_layout"),
        ):
            figure = Figure(figsize=size, dpi=_PNG_DPI, layout="constrained")
            figure.set_label(OUR_FIGURE)
            function(ax=figure.add_subplot())
            texts = figure.findobj(Text)
            fonts, lacking = _fonts_for({sign for text in texts for sign in text.get_text() if not sign.isspace()})
            for text in texts if fonts else ():
                text.set_fontfamily([_FONT, *fonts, "sans-serif"])
            svg, png = _saved(figure)
    return Picture(name, caption, svg, png, "".join(sorted(lacking)), size[0] > HALF_PAGE[0])


def _saved(figure: Any) -> tuple[bytes, bytes]:
    """Return the figure as SVG and as PNG, without dates or versions, so that it is the same every time."""
    svg, png = io.BytesIO(), io.BytesIO()
    figure.get_layout_engine().execute(figure)
    figure.set_layout_engine(None)  # it is laid out now, and even the engine "none" would have it drawn twice
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None, "Format": None, "Type": None})
    figure.savefig(png, format="png", dpi=_PNG_DPI, metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return svg.getvalue(), png.getvalue()


def _fonts_for(signs: set[str]) -> tuple[list[str], set[str]]:
    """Return installed fonts that have the characters which the usual one lacks, and the characters that none has."""
    from matplotlib import font_manager

    def lacking_in(file: str, wanted: set[str]) -> set[str]:
        font = font_manager.get_font(file)
        return {sign for sign in wanted if not font.get_char_index(ord(sign))}

    lacking, fonts = lacking_in(font_manager.findfont(_FONT), signs), list[str]()
    for installed_font in font_manager.fontManager.ttflist if lacking else ():
        if (
            installed_font.style == "normal"
            and installed_font.weight in (400, "normal")
            and "Last Resort" not in installed_font.name
        ):
            with suppress(OSError, RuntimeError):
                if (still_lacking := lacking_in(installed_font.fname, lacking)) != lacking:
                    lacking, fonts = still_lacking, [*fonts, installed_font.name]
    return fonts, lacking
