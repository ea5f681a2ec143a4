"""`age-dp wrong-shape`: the extra loss from assuming the wrong Weibull shape."""

import argparse
from typing import TYPE_CHECKING

from age_env import Problem
from baselines._cli.arguments import Commands, add_number_flag, add_problem_command
from baselines._output.text import print_json, table

if TYPE_CHECKING:
    from baselines._wrong_shape import ShapeResult

_PRIOR_RULE = (
    "The true prior keeps the typical life and prior_c: "
    "its prior_b is prior_c * typical_life ** true_shape."
)


def register(commands: Commands) -> None:
    summary = "Simulate the extra loss from assuming the wrong shape."
    plot = "the extra loss against the true shape"
    parser = add_problem_command(commands, "wrong-shape", summary, run, plot)
    parser.add_argument(
        "--true-shape",
        type=float,
        nargs="+",
        metavar="K",
        help="shapes that the parts really have (default: 0.5, 0.75, 1, 1.5 and 2 times --shape)",
    )
    add_number_flag(parser, "--episodes", 10_000, "episodes for each policy and shape")
    add_number_flag(parser, "--seed", 0, "seed of the parts")


def run(problem: Problem, arguments: argparse.Namespace) -> None:
    from baselines._wrong_shape import compare_shapes, default_true_shapes, plot_extra_losses

    true_shapes = arguments.true_shape or default_true_shapes(problem.shape)
    results = compare_shapes(problem, true_shapes, arguments.episodes, arguments.seed)
    if arguments.json:
        settings = {"episodes": arguments.episodes, "seed": arguments.seed}
        print_json({"problem": problem, **settings, "prior": _PRIOR_RULE, "results": results})
    else:
        _print(results, problem.shape, arguments.episodes)
    if arguments.plot:
        plot_extra_losses(results, problem.shape, arguments.plot)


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
