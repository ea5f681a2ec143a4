"""`age-rl report`: the table and the plots of stored results."""

import argparse
import math
from collections.abc import Sequence
from pathlib import Path

from agents._records.formats import Record
from agents._tracks import TRACKS
from agents.benchmark._report import plots
from agents.benchmark._report.display import PLAIN, Display, crossing
from agents.benchmark._report.figures import require_drawable
from agents.benchmark._report.ladders import climbs_in, ladders_in
from agents.benchmark._report.selection import labels_from, read_together
from agents.benchmark._report.statistics import summarize
from agents.benchmark._report.tables import FORMATS, plain_notes
from agents.benchmark._results import REGRET, Results, is_tuning
from baselines._cli.arguments import add_command, add_plot_flag, plot_path
from baselines._shared import print_json

_RUN_KEYS = ("scenario", "agent", "seed", "steps", "risk", "regret", "error", "method", "settings")


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "Make tables and plots from stored benchmark results. Needs no PyTorch."
    parser = add_command(commands, "report", summary, run)
    add_folders(parser)
    parser.add_argument(
        "--track",
        choices=TRACKS,
        action="append",
        help="show only this track. Repeat the flag to show several",
    )
    parser.add_argument(
        "--agents",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="show only these agents. All the heuristics are shown too, unless you name some. "
        "The floor is always shown",
    )
    add_shared_flags(parser)
    parser.add_argument(
        "--raw-labels",
        action="store_true",
        help=r"let the labels hold mathematics, as in 'mine=$\lambda = 0.9$'",
    )
    parser.add_argument("--no-notes", action="store_true", help="print the table without its notes")
    parser.add_argument("--format", choices=FORMATS, help="the table's format (default: terminal)")
    add_plot_flag(parser, "the learning curves, or regret against the dial if there are ladders")
    parser.add_argument(
        "--metric",
        metavar="NAME",
        help="have --plot draw this against steps: a number that the runs passed to task.log, "
        "or regret",
    )
    for name, shows in (
        ("summary", "each agent against the floor and the optimum, for all tracks in one picture"),
        ("policies", "the learned policies beside the optimal one"),
    ):
        parser.add_argument(f"--plot-{name}", type=plot_path, metavar="FILE", help=f"draw {shows}")


def add_folders(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folders",
        nargs="+",
        metavar="DIR",
        help="a folder of results, or the word published for the runs that ship with age-env. "
        "Several folders are shown together",
    )


def add_shared_flags(parser: argparse.ArgumentParser) -> None:
    """Those that `versus` has too."""
    parser.add_argument(
        "--scenarios",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="use only these scenarios",
    )
    parser.add_argument(
        "--label",
        nargs="+",
        action="extend",
        default=[],
        metavar="ROW=TEXT",
        help="show this text in place of a row's name, as in 'mine[lr=0.001]=Ours'",
    )
    parser.add_argument(
        "--at-steps",
        type=_steps,
        metavar="N",
        help="use each run's regret after N steps, from its learning curve, and not its final one",
    )
    parser.add_argument(
        "--threshold",
        type=_regret,
        metavar="R",
        help="compare the steps after which the regret stays below R. Write 0.02 or 2%% for 2%%",
    )
    parser.add_argument(
        "--ignore",
        nargs="+",
        action="extend",
        default=[],
        metavar="NAME",
        help="let runs share a row though they differ in these settings or files, such as log_dir",
    )


def _steps(text: str) -> int:
    steps = _number(text)
    if not (1 <= steps < 1e15 and steps.is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of steps, such as 500000")
    return int(steps)


def _regret(text: str) -> float:
    regret = _number(text[:-1]) / 100 if text.endswith("%") else _number(text)
    if not 0 < regret < 1e15:
        raise argparse.ArgumentTypeError(f"{text!r} is not a regret above 0, such as 0.02 or 2%")
    return regret


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def run(arguments: argparse.Namespace) -> None:
    if arguments.json and arguments.format:
        raise ValueError("--json and --format were both given. Pass only one of them.")
    if arguments.metric is not None and not arguments.plot:
        raise ValueError("--metric chooses what --plot draws. Add --plot FILE.")
    if arguments.at_steps and arguments.plot_policies:
        raise ValueError("only a run's final policy is stored. Drop --at-steps or --plot-policies.")
    tracks = read_together(
        arguments.folders,
        arguments.track or (),
        arguments.agents,
        arguments.scenarios,
        arguments.ignore,
    )
    if not arguments.agents and not any(results.runs or results.failed for results in tracks):
        raise ValueError("no run has finished there yet. Run age-rl benchmark to resume.")
    if arguments.metric is not None:
        plots.require_metric(tracks, arguments.metric)
    labels = labels_from(arguments.label, tracks)
    if arguments.raw_labels and (
        arguments.plot or arguments.plot_summary or arguments.plot_policies
    ):
        require_drawable(labels.values())
    display = Display(
        arguments.at_steps,
        arguments.threshold,
        labels,
        arguments.raw_labels,
        not arguments.no_notes,
    )
    display.require_a_point([run for results in tracks for run in results.runs], "here")
    if arguments.json:
        print_json(document(tracks, display))
    else:
        print(FORMATS[arguments.format or "terminal"](tracks, display))
    if arguments.plot:
        _plot(tracks, arguments.plot, display, arguments.metric)
    if arguments.plot_summary:
        plots.plot_summary(tracks, arguments.plot_summary, display)
    if arguments.plot_policies:
        plots.plot_policies(tracks, arguments.plot_policies, display)


def _plot(tracks: Sequence[Results], path: Path, display: Display, metric: str | None) -> None:
    has_ladders = all(ladders_in(display.cut(results)) for results in tracks)
    if metric is None and display.threshold is None and has_ladders:
        plots.plot_ladders(tracks, path, display)
    elif metric is None or metric == REGRET:
        plots.plot_curves(tracks, path, display)
    else:
        plots.plot_metric(tracks, path, display, metric)


def document(tracks: Sequence[Results], display: Display = PLAIN) -> Record:
    shown = [display.cut(results) for results in tracks]
    return {
        "protocol": tracks[0].protocol,
        "quick": tracks[0].quick,
        "at_steps": display.at_steps,
        "threshold": display.threshold,
        "table": [cell for results in tracks for cell in summarize(results, display)],
        "ladders": [climb for results in shown for climb in climbs_in(results)],
        "runs": [_run_entry(run, each.track, display) for each in shown for run in each.runs],
        "failed_runs": [run | {"track": each.track} for each in tracks for run in each.failed],
        "notes": {results.track: plain_notes(results, display) for results in tracks},
    }


def _run_entry(run: Record, track: str, display: Display) -> Record:
    entry = {key: run[key] for key in _RUN_KEYS}
    entry |= {key: run.get(key, []) for key in ("departures", "warnings")}
    entry |= {"track": track, "tuning": is_tuning(run)}
    if display.threshold is not None:
        entry["steps_to_threshold"] = crossing(run, display.threshold).by
    return entry
