"""A ranking as bars."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from baselines._output.figures import label, new_figure, save_figure
from baselines._output.text import percent
from baselines.scoring._score import Score


def plot_regrets(scores: Sequence[Score], path: Path) -> None:
    figure, (axes,) = new_figure(panel=(7, 3.6))
    draw_regrets(axes, scores, [score for score in scores if score.method != "bound"])
    save_figure(figure, path)


def draw_regrets(axes: Any, scores: Sequence[Score], coloured: Collection[Score]) -> None:
    bars = axes.barh(
        range(len(scores)),
        [100 * score.regret for score in scores],
        tick_label=[label(score.name) for score in scores],
        color=["C0" if score in coloured else "0.7" for score in scores],
    )
    axes.bar_label(bars, [percent(score.regret) for score in scores], padding=4)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.3)
    axes.invert_yaxis()
    axes.set(xlabel="regret, % (logarithmic beyond 1)", title="Distance from the optimal risk")
