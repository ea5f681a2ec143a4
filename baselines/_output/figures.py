"""Figures that are drawn straight to a file, so that no display is needed."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines._output.text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(
    rows: int = 1, columns: int = 1, panel: tuple[float, float] = (5.2, 3.8), **options: Any
) -> tuple["Figure", Any]:
    """Return a figure and a flat array of its axes. `panel` is the size of each, in inches."""
    # Imported here because it takes longer than most commands do.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).ravel()


def save_figure(figure: "Figure", path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=110)


def literal(text: str) -> str:
    """Keep Matplotlib from reading users' text as mathematics."""
    return text.replace("$", r"\$")


def label(name: str) -> str:
    """A user's name for something, short enough for an axis."""
    return literal(printable(name if len(name) <= 32 else f"{name[:10]}…{name[-21:]}"))
