"""`age-rl benchmark`: scenarios × algorithms × seeds, resumably."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any

from age_env._shared import whole_number
from agents._cli.report import document
from agents._runs.settings import require_training
from agents._runs.tracks import CONTROL, TRACKS
from agents.benchmark import _protocol as protocol
from agents.benchmark._report.tables import as_terminal
from agents.benchmark._results import read_results
from agents.benchmark._run.cluster import connect, run_on_cluster
from agents.benchmark._run.jobs import Failed, Job, RunJob
from agents.benchmark._run.plan import plan
from agents.benchmark._run.processes import run_locally
from agents.benchmark._run.store import keep, keep_failure, prepare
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
        "--seeds", "--seed", type=int, metavar="N", help=f"(default: {seeds})", **several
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
        "--quick",
        action="store_true",
        help=f"a trial with 1/{protocol.QUICK_DIVISOR} of the steps, by default on one scenario "
        "and two seeds",
    )
    where = parser.add_mutually_exclusive_group()
    where.add_argument("--workers", type=int, metavar="N", help="processes (default: one a core)")
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask cluster instead")


def run(arguments: argparse.Namespace) -> int:
    own, track = arguments.agent or (), TRACKS[arguments.track]
    jobs = plan(arguments.scenarios, arguments.algos, arguments.seeds, own, arguments.quick, track)
    workers = _cores() if arguments.workers is None else arguments.workers
    workers = whole_number("--workers", workers, most=4096)
    local = arguments.scheduler is None
    if local and any(isinstance(job, RunJob) and job.agent in track.agents for job in jobs):
        require_training()
    with nullcontext() if local else connect(arguments.scheduler) as client:
        to_do = prepare(arguments.out, jobs, arguments.quick)
        _say(f"{len(to_do)} jobs to do, {len(jobs) - len(to_do)} already done")
        failures = _work(to_do, arguments.out, client, workers)
    results = read_results(arguments.out, track.name)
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


def _work(jobs: Sequence[Job], out: Path, client: Any, workers: int) -> dict[str, str]:
    """Store each outcome as it comes. Return the causes of the failures."""
    failures = {}
    outcomes = run_locally(jobs, workers) if client is None else run_on_cluster(jobs, client)
    with closing(outcomes):
        for count, (job, outcome) in enumerate(outcomes, 1):
            if isinstance(outcome, Failed):
                keep_failure(out, job, outcome)
                failures[job.name] = outcome.cause
                news = f"FAILED: {outcome.cause}"
            else:
                keep(out, job, outcome)
                regret = outcome.records[0].get("regret")
                news = "done" if regret is None else f"regret {percent(regret)}"
            _say(f"[{count}/{len(jobs)}] {job.name}: {news}")
    return failures


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)
