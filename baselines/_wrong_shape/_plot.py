"""Each policy's extra loss against the true shape."""

from pathlib import Path

from baselines._output.figures import new_figure, save_figure
from baselines._wrong_shape import ShapeResult


def plot_extra_losses(results: list[ShapeResult], shape: float, path: Path) -> None:
    figure, (axes,) = new_figure(panel=(7.6, 4.2))
    shapes = [result.true_shape for result in results]
    for same in zip(*(result.policies for result in results), strict=True):
        style = {"color": "black", "zorder": 3} if same[0].policy == "oracle" else {"linewidth": 1}
        extra = [100 * x.extra_loss for x in same]
        margin = [100 * (x.high - x.extra_loss) for x in same]
        axes.errorbar(
            shapes, extra, margin, fmt="o-", markersize=4, capsize=3, label=same[0].policy, **style
        )
    axes.axvline(shape, color="0.6", linestyle=":", zorder=0)
    # Running to failure can lose a hundred times what the others do.
    axes.set_yscale("symlog", linthresh=10)
    every = [x for result in results for x in result.policies]
    ticks = [0, 5, *(digit * 10**power for power in range(1, 7) for digit in (1, 2, 5))]
    axes.set_yticks(ticks, [f"{tick:,}%" for tick in ticks])
    axes.set_ylim(min(100 * x.low for x in every) - 1, max(130 * x.high for x in every) + 1)
    axes.minorticks_off()
    axes.grid(axis="y", color="0.92")
    axes.set(xlabel="true shape", ylabel="extra loss (logarithmic above 10%)")
    axes.set_title(f"Assuming shape {shape:g}, with 95% intervals")
    figure.legend(loc="outside right center", frameon=False)
    save_figure(figure, path)
