"""`age-rl report`: the table and the plots of stored results."""

import argparse
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from agents.benchmark._report.plots import plot_curves, plot_policies, plot_summary
from agents.benchmark._report.statistics import summarize
from agents.benchmark._report.tables import FORMATS
from agents.benchmark._results import Results, read_together
from baselines._cli.arguments import add_command, add_plot_flag, plot_path
from baselines._shared import print_json

_RUN_KEYS = ("scenario", "agent", "seed", "steps", "risk", "regret", "error", "method")


def register(commands: Any) -> None:
    summary = "Print stored benchmark results, one table a track, and plot them. Needs no PyTorch."
    parser = add_command(commands, "report", summary, run)
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="a folder from age-rl benchmark. Several are joined",
    )
    parser.add_argument("--format", choices=FORMATS, help="(default: terminal)")
    add_plot_flag(parser, "regret against steps")
    for name, shows in (
        ("summary", "each agent against the floor and the optimum, across tracks"),
        ("policies", "the learned policies beside the optimal one"),
    ):
        parser.add_argument(f"--plot-{name}", type=plot_path, metavar="FILE", help=f"draw {shows}")


def run(arguments: argparse.Namespace) -> None:
    if arguments.json and arguments.format:
        raise ValueError("--json and --format were both given. Pass only one of them.")
    tracks = read_together(arguments.folders)
    if not any(results.runs or results.failed for results in tracks):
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
            | {"track": results.track, "departures": run.get("departures", [])}
            for results in tracks
            for run in results.runs
        ],
        "failed_runs": [run | {"track": each.track} for each in tracks for run in each.failed],
    }
