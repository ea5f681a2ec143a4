"""`age-rl benchmark`: scenarios × algorithms × seeds, resumably."""

import argparse
import os
import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from functools import partial
from pathlib import Path
from typing import TypedDict

from age_env._shared import positive_number, whole_number
from agents._cli.report import document
from agents._learners import Learner
from agents._records.files import require_tensorboard, require_writable
from agents._tracks import CONTROL, TRACKS
from agents.benchmark import _protocol as protocol
from agents.benchmark._report.tables import as_terminal
from agents.benchmark._results import FIRST_TUNING_SEED, read_folder, read_results
from agents.benchmark._run.cluster import Cluster, connect
from agents.benchmark._run.grid import MOST_COMBINATIONS
from agents.benchmark._run.jobs import Failed, Job, RunJob
from agents.benchmark._run.plan import MOST_SWEPT, plan
from agents.benchmark._run.processes import ThisMachine
from agents.benchmark._run.store import RunExistsError, claim, fresh_folder, keep, log_curves
from baselines._cli.arguments import add_command
from baselines._shared import percent, print_json, printable


class _Several(TypedDict):
    nargs: str
    action: str


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = (
        "Train and score agents on a track's scenarios, from several seeds, and print the table. "
        "Repeat the command to resume."
    )
    parser = add_command(commands, "benchmark", summary, run)
    several = _Several(nargs="+", action="extend")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="the folder for the results"
    )

    what = parser.add_argument_group("what to run")
    what.add_argument(
        "--track", choices=TRACKS, default=CONTROL.name, help="the track (default: control)"
    )
    what.add_argument(
        "--scenarios",
        "--scenario",
        metavar="NAME",
        help=f"run only these scenarios (default: all of the track's). {_offered('scenarios')}",
        **several,
    )
    what.add_argument(
        "--algos",
        "--algo",
        metavar="NAME",
        help=f"run only these built-in agents (default: all of the track's). {_offered('agents')}",
        **several,
    )
    what.add_argument(
        "--agent",
        type=Path,
        metavar="FILE",
        help="run an agent of your own: a Python file that defines train(task). Built-in agents "
        "then run only if --algos names them",
        **several,
    )
    what.add_argument(
        "--seeds",
        "--seed",
        type=int,
        metavar="N",
        help=f"the seeds (default: {' '.join(map(str, protocol.SEEDS))}). Those from "
        f"{FIRST_TUNING_SEED} up are for tuning, and their runs get rows of their own",
        **several,
    )
    what.add_argument(
        "--quick",
        action="store_true",
        help=f"make a short trial with 1/{protocol.QUICK_DIVISOR} of the steps, by default on one "
        "scenario and two seeds",
    )

    vary = parser.add_argument_group("what to vary")
    vary.add_argument(
        "--set",
        metavar="NAME=VALUES",
        help="try these settings of the agent, as in lr=0.001,0.003 width=32. For your own agent "
        "they are keyword arguments of train. Each combination gets a row in the table, and there "
        f"may be {MOST_COMBINATIONS} at most",
        **several,
    )
    vary.add_argument(
        "--env",
        metavar="NAME=VALUES",
        help="try these values of a field of the problem, as in discount_rate=0.1,0.03, or of a "
        "dial on the scale track. This changes the track's first scenario, or those that "
        f"--scenarios names. Each combination gets a column, and there may be {MOST_SWEPT} at most",
        **several,
    )
    vary.add_argument(
        "--steps",
        type=int,
        metavar="N",
        help="train for this many steps instead of the track's budget. Such runs get rows of "
        "their own, which are marked as leaving the protocol",
        **several,
    )

    how = parser.add_argument_group("how to run")
    where = how.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="do this many runs at a time (default: one a core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="do the runs on this Dask cluster")
    how.add_argument(
        "--timeout", type=float, metavar="SECONDS", help="fail a run that takes longer than this"
    )
    how.add_argument(
        "--tensorboard",
        type=Path,
        metavar="DIR",
        help="when a run ends, log its learning curve and its metrics here",
    )
    how.add_argument(
        "--ignore",
        metavar="PATTERN",
        help="files that your agent reads and that may differ between the runs of one row, as in "
        "'*.csv'. They are not recorded, and not sent to Dask workers",
        **several,
    )


def _offered(kind: str) -> str:
    return ". ".join(f"On {t.name}: {', '.join(getattr(t, kind))}" for t in TRACKS.values())


def run(arguments: argparse.Namespace) -> int:
    out, track, board = arguments.out, TRACKS[arguments.track], arguments.tensorboard
    ignore = arguments.ignore or ()
    if board is not None:
        require_tensorboard()
    with _place(arguments) as place:
        jobs = plan(
            arguments.scenarios,
            arguments.algos,
            arguments.seeds,
            agent_files=arguments.agent or (),
            quick=arguments.quick,
            track=track,
            settings=arguments.set or (),
            sweeps=arguments.env or (),
            budgets=arguments.steps or (),
            ignore=ignore,
            run_one=place.run_one,
        )
        if isinstance(place, ThisMachine):
            for job in jobs:
                if isinstance(job, RunJob) and isinstance(job.recipe, Learner):
                    job.recipe.require_installed()
        with claim(out, jobs, arguments.quick) as to_do:
            if board is not None:
                require_writable(board, "--tensorboard")
                for earlier in read_folder(out, track.name).runs:
                    log_curves(board, track, earlier)
            _say(f"{len(to_do)} jobs to do, {len(jobs) - len(to_do)} already done")
            failures = _work(to_do, place, out, board)
    results = read_results(out, track.name, ignore)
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
            heading = f"[{count}/{len(jobs)}] {job.name}"
            try:
                keep(out, job, outcome)
            except RunExistsError:
                _say(f"{heading}: not kept, since another process stored that run first")
                continue
            if isinstance(outcome, Failed):
                failures[job.name] = outcome.cause
                _say(f"{heading}: FAILED: {outcome.cause}")
            elif isinstance(job, RunJob):
                _say(f"{heading}: regret {percent(outcome.records[0]['regret'])}")
                for record in outcome.records:
                    for warning in record.get("warnings", ()):
                        _say(f"age-rl: warning: {job.name}: {warning}")
                    if board is not None:
                        log_curves(board, job.track, record)
            else:
                _say(f"{heading}: done")
    return failures


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _say(line: str) -> None:
    print(printable(line), file=sys.stderr, flush=True)
