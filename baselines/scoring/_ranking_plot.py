"""A ranking as bars."""

from pathlib import Path

from baselines._output.figures import new_figure, save_figure
from baselines._output.text import percent
from baselines.scoring._score import Score


def plot_regrets(scores: list[Score], path: Path) -> None:
    figure, (axes,) = new_figure(panel=(7, 3.6))
    colours = ["0.7" if score.method == "bound" else "C0" for score in scores]
    bars = axes.barh([s.name for s in scores], [100 * s.regret for s in scores], color=colours)
    axes.bar_label(bars, [percent(score.regret) for score in scores], padding=4)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_xscale("symlog", linthresh=1)
    axes.xaxis.set_major_formatter("{x:g}%")
    axes.margins(x=0.25)
    axes.invert_yaxis()
    axes.set(xlabel="regret (logarithmic beyond 1%)", title="Distance from the optimal risk")
    save_figure(figure, path)
