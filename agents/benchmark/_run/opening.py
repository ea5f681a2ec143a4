"""A run in the user's own process. It is claimed, watched and stored as the command's runs are."""

import sys
import threading
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache, partial
from numbers import Integral
from os import PathLike
from os.path import abspath
from pathlib import Path

from agents._learners import checked_seed
from agents._records.files import require_tensorboard, require_writable, write_whole
from agents._records.formats import Record
from agents._tracks import CONTROL, Track, track_named
from agents.benchmark._likeness import Place, coordinate_of, is_ignored, listed
from agents.benchmark._results import PUBLISHED, is_row
from agents.benchmark._run import store
from agents.benchmark._run.fingerprint import (
    loaded_modules,
    module_digest,
    read_so_far,
    watch_files,
)
from agents.benchmark._run.grid import row_name
from agents.benchmark._run.holding import Scratch
from agents.benchmark._run.jobs import BaselinesJob, Failed, Finished, RunJob
from agents.benchmark._run.own import OwnScript, own_settings, require_free_name
from agents.benchmark._run.project import Project, is_installed
from agents.benchmark._run.settings import Recorder, unchosen_options
from agents.benchmark._task import Task

# What a run does is watched across the whole process, so a process has one run at a time.
_OPEN = threading.Lock()

watch_files()  # now, since a script usually reads its config before it opens a run


@contextmanager
def open_run(
    folder: str | PathLike[str],
    name: str,
    *,
    track: str = CONTROL.name,
    scenario: str | None = None,
    seed: int = 0,
    settings: object = None,
    steps: int | None = None,
    ignore: Collection[str] = (),
    tensorboard: str | PathLike[str] | None = None,
    source: str | PathLike[str] | None = None,
) -> Iterator[Task]:
    """Make one run of the benchmark in your own script: `with open_run(...) as task:`.

    Train inside the block, in environments from `task.make_env`, and end with
    `task.submit(agent)`. That scores the agent and stores the run for `age-rl report`. An
    exception, or a block that ends without `submit`, is stored as a failed run. Ctrl-C is not.

    Many processes may open runs in one folder at once. If the folder has runs of this name from
    other settings, source or files, opening raises `ValueError`. Otherwise, opening a run that
    exists raises `FileExistsError`, since none is overwritten. Both happen before any training.

    Args:
        folder: The results folder. It is made if it does not exist.
        name: The agent's row in the table, such as "lru" or "lru[width=64]".
        track: The track's name.
        scenario: One of the track's, by default its first, or a changed one such as
            "default[discount_rate=0.03]". A run on `family` is scored on both of its scenarios.
        seed: The final seeds are 0 to 4, and those from 100 up are for tuning.
        settings: Your hyperparameters, to be recorded: a dict such as `vars(args)`, a dataclass or
            a Hydra config. The run's seed, scenario, track and folder are left out of them.
        steps: A budget other than the track's. Such a run gets a row of its own, and a departure.
        ignore: The names of settings and files that may differ between the runs of a row, such as
            `["log_dir", "*.csv"]`. They are not recorded.
        tensorboard: A folder in which to log the run's curve and metrics when it is submitted.
        source: Your script, as in `source=__file__`. Pass it if a launcher starts the process, as
            Hydra's submitit and joblib launchers do, so that an edit to the script is noticed.
    """
    if not _OPEN.acquire(blocking=False):
        raise ValueError(
            "this process has a run open already. End that block first, or give each run a "
            "process of its own."
        )
    try:
        rules, out, patterns = track_named(track), Path(folder).absolute(), _patterns(ignore)
        scenarios = _scenarios(rules, scenario)
        seed = checked_seed(seed)
        own = {"seed": (seed,), "scenario": (scenario, *scenarios)}
        recorder = Recorder(partial(_is_left_out, own, rules, out, patterns))
        steps = rules.steps if steps is None else rules.check_steps(steps)
        row, departures = _row(name, rules, steps)
        script = _script(steps, {} if settings is None else settings, recorder, source, patterns)
        for message in script.warnings:
            warnings.warn(message, stacklevel=3)
        if "source_sha256" not in script.settings:
            _warn_of_no_source(out)
        job = RunJob(rules, scenarios, row, seed, script, departures)
        board = None if tensorboard is None else Path(tensorboard).absolute()
        with _performed(job, out, board) as task:
            yield task
    finally:
        _OPEN.release()


@contextmanager
def _performed(job: RunJob, out: Path, board: Path | None) -> Iterator[Task]:
    stored: list[Record] = []

    def keep(records: list[Record]) -> None:
        store.keep(out, job, Finished(records))
        stored.extend(records)
        if board is not None:
            for record in records:
                store.log_curves(board, job.track, record)

    if board is not None:
        require_tensorboard()
    baselines = [BaselinesJob(job.track, each) for each in job.scenarios]
    with (
        store.claim(out, [*baselines, job], quick=False) as to_do,
        Scratch() as scratch,
    ):
        if job not in to_do:
            raise store.RunExistsError.of(out, job)
        if board is not None:
            require_writable(board, "tensorboard")
        for each in baselines:
            if each in to_do:
                _add_baselines(each, out, scratch.path)
        try:
            with job.opened(scratch.path, store.fresh_folder(out, job), keep) as task:
                yield task
        except (Exception, SystemExit) as error:
            if not stored:
                with suppress(OSError):  # the user's own error matters more
                    store.keep(out, job, Failed.of(error))
            raise
        if not stored:
            cause = "the block ended without task.submit(agent)"
            store.keep(out, job, Failed(cause))
            warnings.warn(f"{cause}, so {job.name} is stored as a failed run.", stacklevel=5)


def _add_baselines(job: BaselinesJob, out: Path, scratch: Path) -> None:
    """The heuristics can take minutes to score, so the published scores serve where they exist."""
    published = PUBLISHED / f"{job.name}.json"
    if published.is_file():
        write_whole(out / f"{job.name}.json", published.read_bytes())
    else:
        store.keep(out, job, job.perform(scratch, scratch))


def _scenarios(track: Track, name: str | None) -> tuple[str, ...]:
    """Those on which a run on this one is scored."""
    chosen = track.scenario(track.scenarios[0] if name is None else name)
    if chosen.origin is not None:
        track.require_usable(chosen)
    groups = track.trainings(list(dict.fromkeys([*track.scenarios, chosen.name])))
    return next(group for group in groups if chosen.name in group)


def _row(name: str, track: Track, steps: int) -> tuple[str, tuple[str, ...]]:
    """The row's name, and the departures that are known beforehand."""
    agent, _, labels = name.partition("[") if is_row(name) else (name, "", "")
    require_free_name(agent, track, "Change the name")
    if steps == track.steps:
        return name, ()
    return row_name(agent, [*filter(None, [labels[:-1]]), f"steps={steps}"]), ("steps",)


def _script(
    steps: int,
    settings: object,
    recorder: Recorder,
    source: str | PathLike[str] | None,
    ignore: tuple[str, ...],
) -> OwnScript:
    theirs, details = recorder.record(settings)
    doubts = []
    if recorder.partial:
        doubts.append(
            f"The record cannot hold the whole of {listed(recorder.partial)}, so runs that differ "
            "there may share a row. Put plain values in settings, or name these in ignore."
        )
    file = _script_file(source)
    project = Project(Path.cwd() if file is None else file.resolve().parent, Path.cwd(), ignore)
    unchosen = filter(None, map(project.name_of, unchosen_options(settings)))
    project = replace(project, ignore=(*ignore, *unchosen))
    modules, sources = loaded_modules(project), set()
    if file is not None:
        sources = {file.resolve().name, project.name_of(file) or file.resolve().name}
    ours = {name: modules[name] for name in modules if name not in sources}
    held = own_settings(steps, None if file is None else module_digest(str(file)), ours, theirs)
    earlier = read_so_far(project)
    return OwnScript(steps, held, details, doubts, project, sources | modules.keys(), earlier)


def _script_file(source: str | PathLike[str] | None) -> Path | None:
    """A notebook has no file, and a launcher's is not the user's. Their modules are still seen."""
    if source is None:
        file = abspath(getattr(sys.modules.get("__main__"), "__file__", None) or "")
        return Path(file) if Path(file).is_file() and not is_installed(file) else None
    if not isinstance(source, str | PathLike) or not Path(source).is_file():
        raise ValueError(f"source must be a file, got {source!r:.200}. Pass source=__file__.")
    return Path(source)


@cache
def _warn_of_no_source(out: Path) -> None:
    warnings.warn(
        "this process has no script of yours to hash, as in a notebook or under a launcher. So "
        f"runs in {out} from before and after an edit of that code may share a row. In a script, "
        "pass source=__file__ to open_run.",
        stacklevel=4,
    )


def _patterns(ignore: Collection[str]) -> tuple[str, ...]:
    patterns = (ignore,) if isinstance(ignore, str) else ignore
    if not isinstance(patterns, Collection) or not all(isinstance(it, str) for it in patterns):
        raise ValueError(f'ignore must be a list of names, as in ["log_dir"], got {ignore!r:.60}.')
    return tuple(patterns)


def _is_left_out(
    own: Mapping[str, Sequence[object]],
    track: Track,
    out: Path,
    ignore: Collection[str],
    place: Place,
    value: object,
) -> bool:
    """Whether a setting is ignored, or says only which run this is or where it is stored."""
    if is_ignored(".".join(place), ignore):
        return True
    if not isinstance(value, str | PathLike | Integral | None):
        return False
    key, text = coordinate_of(place), str(value)
    return (
        (key is not None and text in map(str, own[key]))
        or (place[-1], text) == ("track", track.name)
        or (isinstance(value, str | PathLike) and value != "" and Path(value).absolute() == out)
    )
