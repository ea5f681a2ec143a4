"""`age-dp fleet`: what sharing data between items is worth."""

import argparse
from pathlib import Path
from typing import Any

from baselines._cli.arguments import add_command, add_plot_flag, add_problem_flags, problem_from
from baselines._output.figures import new_figure, save_figure
from baselines._output.text import print_json, table

_MOST_SIZES = 20


def register(commands: Any) -> None:
    parser = add_command(
        commands, "fleet", "Simulate Fox's heuristic for fleets that share one rate.", run
    )
    parser.add_argument(
        "--items",
        type=int,
        nargs="+",
        default=[1, 2, 4, 8, 16, 32],
        metavar="N",
        help="sizes of fleet (default: 1 2 4 8 16 32)",
    )
    parser.add_argument(
        "--episodes",
        type=int,
        metavar="N",
        help="episodes for each size (default: 16384 / items, and at least 50)",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")
    add_plot_flag(parser, "the risk per item against the size of the fleet")
    add_problem_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    from baselines.fleet import FoxRule, _checked_episodes

    problem, sizes = problem_from(arguments), sorted(set(arguments.items))
    if len(sizes) > _MOST_SIZES:
        raise ValueError(f"got {len(sizes)} sizes, past the limit of {_MOST_SIZES}. Pass fewer.")
    for items in sizes:  # refuse the largest before simulating the others
        _checked_episodes(problem, items, arguments.episodes, arguments.seed)
    rule = FoxRule(problem)
    clairvoyant, no_sharing = rule.bounds(1)
    fleets = [
        {
            "items": result.items,
            "episodes": result.episodes,
            "risk_per_item": result.risk / result.items,
            "stderr_per_item": result.stderr / result.items,
        }
        for result in (rule.simulate(items, arguments.episodes, arguments.seed) for items in sizes)
    ]
    document = {
        "problem": problem,
        "policy": "Fox's rule (a heuristic)",
        "seed": arguments.seed,
        "clairvoyant_risk_per_item": clairvoyant,
        "no_sharing_risk_per_item": no_sharing,
        "fleets": fleets,
    }
    if arguments.json:
        print_json(document)
    else:
        _print(fleets, clairvoyant, no_sharing)
    if arguments.plot:
        _plot(fleets, clairvoyant, no_sharing, arguments.plot)


def _print(fleets: list[dict[str, float]], clairvoyant: float, no_sharing: float) -> None:
    rows = [
        (
            f"{fleet['items']:,}",
            f"{fleet['risk_per_item']:#.4g}",
            f"{fleet['stderr_per_item']:#.2g}",
            f"{1 - fleet['risk_per_item'] / no_sharing:z.1%}",
            f"{fleet['episodes']:,}",
        )
        for fleet in fleets
    ]
    print("Fox's rule, a heuristic: the age limit is the one-item optimal age at the belief.\n")
    print(table(("items", "risk per item", "standard error", "saved by sharing", "episodes"), rows))
    print("\nThe optimal risk per item lies between these bounds:")
    print(f"  {no_sharing:#.4g}  if the items share no data")
    print(f"  {clairvoyant:#.4g}  if the rate is known")


def _plot(
    fleets: list[dict[str, float]], clairvoyant: float, no_sharing: float, path: Path
) -> None:
    figure, (axes,) = new_figure(panel=(6.4, 4.0))
    sizes = [fleet["items"] for fleet in fleets]
    axes.axhline(no_sharing, color="C3", linestyle="--", label="sharing no data")
    axes.errorbar(
        sizes,
        [fleet["risk_per_item"] for fleet in fleets],
        [1.96 * fleet["stderr_per_item"] for fleet in fleets],
        fmt="o-",
        markersize=4,
        capsize=3,
        label="Fox's rule (heuristic), 95% interval",
    )
    axes.axhline(clairvoyant, color="C2", linestyle=":", label="rate known (lower bound)")
    axes.set(xscale="log", xlabel="items in the fleet", ylabel="risk per item")
    axes.set_xticks(sizes, [f"{items:,}" for items in sizes])
    axes.minorticks_off()
    axes.set_title("What sharing data is worth")
    axes.legend(frameon=False)
    save_figure(figure, path)
