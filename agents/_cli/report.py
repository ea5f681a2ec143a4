"""`age-rl report`: the table and the plots of stored results."""

import argparse
from collections.abc import Sequence
from typing import Any

from agents._runs.tracks import TRACKS
from agents.benchmark._report.plots import plot_curves, plot_policies, plot_summary
from agents.benchmark._report.selection import read_together
from agents.benchmark._report.statistics import summarize
from agents.benchmark._report.tables import FORMATS
from agents.benchmark._results import FIRST_TUNING_SEED, Results
from baselines._cli.arguments import add_command, add_plot_flag, plot_path
from baselines._shared import print_json

_RUN_KEYS = ("scenario", "agent", "seed", "steps", "risk", "regret", "error", "method", "settings")


def register(commands: Any) -> None:
    summary = "Print stored benchmark results, one table a track, and plot them. Needs no PyTorch."
    parser = add_command(commands, "report", summary, run)
    add_folders(parser)
    parser.add_argument(
        "--track", choices=TRACKS, action="append", help="only this one. It may be given again"
    )
    parser.add_argument(
        "--agents",
        nargs="+",
        action="extend",
        metavar="NAME",
        help="only these rows. The simple rules stay unless you name some, and the floor always",
    )
    parser.add_argument("--format", choices=FORMATS, help="(default: terminal)")
    add_plot_flag(parser, "regret against steps")
    for name, shows in (
        ("summary", "each agent against the floor and the optimum, across tracks"),
        ("policies", "the learned policies beside the optimal one"),
    ):
        parser.add_argument(f"--plot-{name}", type=plot_path, metavar="FILE", help=f"draw {shows}")


def add_folders(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders",
        nargs="+",
        metavar="DIR",
        help="a folder from age-rl benchmark, or `published` for our runs. Several are joined",
    )


def run(arguments: argparse.Namespace) -> None:
    if arguments.json and arguments.format:
        raise ValueError("--json and --format were both given. Pass only one of them.")
    tracks = read_together(arguments.folders, arguments.track or (), arguments.agents or ())
    if not arguments.agents and not any(results.runs or results.failed for results in tracks):
        raise ValueError("no run has finished there yet. Run age-rl benchmark to resume.")
    if arguments.json:
        print_json(document(tracks))
    else:
        print(FORMATS[arguments.format or "terminal"](tracks))
    for path, plot in (
        (arguments.plot, plot_curves),
        (arguments.plot_summary, plot_summary),
        (arguments.plot_policies, plot_policies),
    ):
        if path:
            plot(tracks, path)


def document(tracks: Sequence[Results]) -> dict[str, Any]:
    return {
        "protocol": tracks[0].protocol,
        "quick": tracks[0].quick,
        "table": [cell for results in tracks for cell in summarize(results)],
        "runs": [
            {key: run[key] for key in _RUN_KEYS}
            | {key: run.get(key, []) for key in ("departures", "warnings")}
            | {"track": results.track, "tuning": run["seed"] >= FIRST_TUNING_SEED}
            for results in tracks
            for run in results.runs
        ],
        "failed_runs": [run | {"track": each.track} for each in tracks for run in each.failed],
    }
