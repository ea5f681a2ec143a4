"""`age-rl benchmark`: scenarios × algorithms × seeds, resumably."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

from age_env._shared import positive_number, whole_number
from agents._cli.report import document
from agents._learners import Learner
from agents._runs.records import require_tensorboard, require_writable
from agents._runs.tracks import CONTROL, TRACKS
from agents.benchmark import _protocol as protocol
from agents.benchmark._report.tables import as_terminal
from agents.benchmark._results import FIRST_TUNING_SEED, read_results
from agents.benchmark._run.cluster import Cluster, connect
from agents.benchmark._run.grid import MOST_COMBINATIONS
from agents.benchmark._run.jobs import Failed, Job, RunJob
from agents.benchmark._run.plan import plan
from agents.benchmark._run.processes import ThisMachine
from agents.benchmark._run.store import claim, fresh_folder, keep, log_curve
from baselines._cli.arguments import add_command
from baselines._shared import percent, print_json, printable


def register(commands: Any) -> None:
    summary = "Run scenarios × algorithms × seeds, and print the table. Run it again to resume."
    parser = add_command(commands, "benchmark", summary, run)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="results folder")
    parser.add_argument("--track", choices=TRACKS, default=CONTROL.name, help="(default: control)")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    for name, kind in (("scenario", "scenarios"), ("algo", "agents")):
        offered = "; ".join(f"{t.name}: {', '.join(getattr(t, kind))}" for t in TRACKS.values())
        parser.add_argument(
            f"--{name}s",
            f"--{name}",
            metavar="NAME",
            help=f"some of the track's (default: all). {offered}",
            **several,
        )
    seeds = " ".join(map(str, protocol.SEEDS))
    parser.add_argument(
        "--seeds",
        "--seed",
        type=int,
        metavar="N",
        help=f"(default: {seeds}). Those from {FIRST_TUNING_SEED} up are for tuning",
        **several,
    )
    parser.add_argument(
        "--agent",
        type=Path,
        metavar="FILE",
        help="an agent of your own: a Python file that defines train(task). Built-in agents then "
        "run only if --algos names them",
        **several,
    )
    parser.add_argument(
        "--set",
        metavar="NAME=VALUES",
        help="settings, as in lr=0.001,0.003 width=32: keyword arguments of train, or a built-in "
        f"agent's. Each combination, of at most {MOST_COMBINATIONS}, gets a row",
        **several,
    )
    parser.add_argument(
        "--steps",
        type=int,
        metavar="N",
        help="a budget other than the protocol's, which marks the runs and gets its own rows",
        **several,
    )
    parser.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="fail a run that takes longer than this"
    )
    parser.add_argument(
        "--tensorboard", type=Path, metavar="DIR", help="log each run's curve here as it ends"
    )
    parser.add_argument(
        "--quick",
        action="store_true",
        help=f"a trial with 1/{protocol.QUICK_DIVISOR} of the steps, by default on one scenario "
        "and two seeds",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")


def run(arguments: argparse.Namespace) -> int:
    out, track, board = arguments.out, TRACKS[arguments.track], arguments.tensorboard
    if board is not None:
        require_tensorboard()
    with _place(arguments) as place:
        chosen = arguments.scenarios, arguments.algos, arguments.seeds, arguments.agent or ()
        varied = arguments.set or (), arguments.steps or ()
        jobs = plan(*chosen, arguments.quick, track, *varied, place.run_one)
        recipes = (job.recipe for job in jobs if isinstance(job, RunJob))
        if isinstance(place, ThisMachine):
            for learner in (each for each in recipes if isinstance(each, Learner)):
                learner.require_installed()
        with claim(out, jobs, arguments.quick) as to_do:
            if board is not None:
                require_writable(board, "--tensorboard")
                for earlier in read_results(out, track.name).runs:
                    log_curve(board, earlier)
            _say(f"{len(to_do)} jobs to do, {len(jobs) - len(to_do)} already done")
            failures = _work(to_do, place, out, board)
    results = read_results(out, track.name)
    if arguments.json:
        failed = [{"job": name, "cause": cause} for name, cause in failures.items()]
        print_json({**document([results]), "failed": failed})
    elif results.runs:
        print(as_terminal([results]))
    if failures:
        _say(
            f"age-rl: error: {len(failures)} of {len(to_do)} jobs failed: {', '.join(failures)}. "
            f"See the .log files in {arguments.out}. The same command tries them again."
        )
    return 1 if failures else 0


def _place(arguments: argparse.Namespace) -> AbstractContextManager[ThisMachine | Cluster]:
    timeout = None if arguments.timeout is None else positive_number("--timeout", arguments.timeout)
    if arguments.scheduler is not None:
        return connect(arguments.scheduler, timeout)
    workers = _cores() if arguments.workers is None else arguments.workers
    return nullcontext(ThisMachine(whole_number("--workers", workers, most=4096), timeout))


def _work(
    jobs: Sequence[Job], place: ThisMachine | Cluster, out: Path, board: Path | None
) -> dict[str, str]:
    """Store each outcome as it comes. Return the causes of the failures."""
    failures = {}
    with closing(place.run(jobs, partial(fresh_folder, out))) as outcomes:
        for count, (job, outcome) in enumerate(outcomes, 1):
            keep(out, job, outcome)
            heading = f"[{count}/{len(jobs)}] {job.name}"
            if isinstance(outcome, Failed):
                failures[job.name] = outcome.cause
                _say(f"{heading}: FAILED: {outcome.cause}")
            elif isinstance(job, RunJob):
                _say(f"{heading}: regret {percent(outcome.records[0]['regret'])}")
                for record in outcome.records:
                    for warning in record.get("warnings", ()):
                        _say(f"age-rl: warning: {job.name}: {warning}")
                    if board is not None:
                        log_curve(board, record)
            else:
                _say(f"{heading}: done")
    return failures


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)
