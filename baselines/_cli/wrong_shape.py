"""`age-dp wrong-shape`: the extra loss from assuming the wrong Weibull shape."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines._cli.arguments import add_command, add_plot_flag, add_problem_flags, problem_from
from baselines._output.figures import new_figure, save_figure
from baselines._output.text import print_json, table

if TYPE_CHECKING:
    from baselines._wrong_shape import ShapeResult

_PRIOR_RULE = (
    "The true prior keeps the typical life and prior_c: "
    "its prior_b is prior_c * typical_life ** true_shape."
)


def register(commands: Any) -> None:
    parser = add_command(
        commands, "wrong-shape", "Simulate the extra loss from assuming the wrong shape.", run
    )
    parser.add_argument(
        "--true-shape",
        type=float,
        nargs="+",
        metavar="K",
        help="shapes that the items really have (default: 0.5, 0.75, 1, 1.5 and 2 times --shape)",
    )
    parser.add_argument("--episodes", type=int, default=10_000, metavar="N", help="default: 10000")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    add_plot_flag(parser, "the extra loss against the true shape")
    add_problem_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from baselines._wrong_shape import compare_shapes, default_true_shapes

    problem = problem_from(arguments)
    true_shapes = arguments.true_shape or default_true_shapes(problem.shape)
    results = compare_shapes(problem, true_shapes, arguments.episodes, arguments.seed)
    if arguments.json:
        settings = {"episodes": arguments.episodes, "seed": arguments.seed}
        print_json({"problem": problem, **settings, "prior": _PRIOR_RULE, "results": results})
    else:
        _print(results, problem.shape, arguments.episodes)
    if arguments.plot:
        _plot(results, problem.shape, arguments.plot)


def _print(results: list["ShapeResult"], shape: float, episodes: int) -> None:
    rows = [
        [same[0].policy] + [f"{x.extra_loss:z.1%} ± {x.high - x.extra_loss:.1%}" for x in same]
        for same in zip(*(result.policies for result in results), strict=True)
    ]
    rows.append(["(optimal risk)"] + [f"{result.optimal_risk:#.4g}" for result in results])
    print(f"Extra loss of policies that assume shape {shape:g}, over the true shape's oracle.")
    print(f"Paired raw returns of {episodes:,} episodes, with 95% intervals.\n")
    print(table(["true shape", *(f"{result.true_shape:g}" for result in results)], rows))
    print(f"\n{_PRIOR_RULE}")


def _plot(results: list["ShapeResult"], shape: float, path: Path) -> None:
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
