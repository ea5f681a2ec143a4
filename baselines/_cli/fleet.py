"""`age-dp fleet`: what sharing data between items is worth."""

import argparse
from typing import TYPE_CHECKING

from age_env import Problem
from baselines._cli.arguments import Commands, add_number_flag, add_problem_command
from baselines._output.text import print_json, table

if TYPE_CHECKING:
    from baselines.fleet._sizes import Study

_SIZES = [1, 2, 4, 8, 16, 32]


def register(commands: Commands) -> None:
    summary = "Simulate Fox's heuristic for fleets that share one rate."
    plot = "the risk per item against the size of the fleet"
    parser = add_problem_command(commands, "fleet", summary, run, plot)
    sizes = "sizes of fleet (default: 1 2 4 8 16 32)"
    parser.add_argument("--items", type=int, nargs="+", default=_SIZES, metavar="N", help=sizes)
    episodes = "episodes for each size (default: 16384 / items, and at least 50)"
    parser.add_argument("--episodes", type=int, metavar="N", help=episodes)
    add_number_flag(parser, "--seed", 0, "seed of the items")


def run(problem: Problem, arguments: argparse.Namespace) -> None:
    from baselines.fleet._sizes import compare_sizes, plot_sizes

    study = compare_sizes(problem, arguments.items, arguments.episodes, arguments.seed)
    if arguments.json:
        print_json(study)
    else:
        _print(study)
    if arguments.plot:
        plot_sizes(study, arguments.plot)


def _print(study: "Study") -> None:
    clairvoyant, no_sharing = study["clairvoyant_risk_per_item"], study["no_sharing_risk_per_item"]
    rows = [
        (
            f"{fleet['items']:,}",
            f"{fleet['risk_per_item']:#.4g}",
            f"{fleet['stderr_per_item']:#.2g}",
            f"{1 - fleet['risk_per_item'] / no_sharing:z.1%}",
            f"{fleet['episodes']:,}",
        )
        for fleet in study["fleets"]
    ]
    print("Fox's rule, a heuristic: the age limit is the one-item optimal age at the belief.\n")
    print(table(("items", "risk per item", "standard error", "saved by sharing", "episodes"), rows))
    print("\nThe optimal risk per item lies between these bounds:")
    print(f"  {no_sharing:#.4g}  if the items share no data")
    print(f"  {clairvoyant:#.4g}  if the rate is known")
