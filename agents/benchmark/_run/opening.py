"""A run in the user's own process. It is claimed, watched and stored as the command's runs are."""

import sys
import tempfile
import threading
import warnings
from argparse import Namespace
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import fields, is_dataclass
from json import dumps
from os import PathLike, fspath
from pathlib import Path

import numpy as np

from agents._learners import checked_seed
from agents._records.files import require_tensorboard, require_writable, write_whole
from agents._records.formats import Record
from agents._tracks import CONTROL, Track, track_named
from agents.benchmark._likeness import COORDINATES, is_ignored
from agents.benchmark._results import PUBLISHED, is_row
from agents.benchmark._run import store
from agents.benchmark._run.fingerprint import loaded_modules, module_digest, watch_files
from agents.benchmark._run.grid import recorded, row_name
from agents.benchmark._run.jobs import BaselinesJob, Failed, Finished, RunJob
from agents.benchmark._run.own import OwnScript, own_settings, require_free_name
from agents.benchmark._run.project import Project, is_installed
from agents.benchmark._task import Task

_MOST_SETTINGS_BYTES = 10**6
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
) -> Iterator[Task]:
    """Make one run of the benchmark in your own script: `with open_run(...) as task:`.

    Train inside the block, in environments from `task.make_env`, and end with
    `task.submit(agent)`. That scores the agent and stores the run for `age-rl report`. An
    exception, or a block that ends without `submit`, is stored as a failed run.

    Many processes may open runs in one folder at once. A run that exists is never overwritten:
    opening it raises `FileExistsError`. If the folder has runs of this name from other settings,
    source or files, opening raises `ValueError`. Both happen before any training.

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
    """
    if not _OPEN.acquire(blocking=False):
        raise ValueError(
            "this process has a run open already. End that block first, or give each run a "
            "process of its own."
        )
    try:
        rules, out, patterns = track_named(track), Path(folder).absolute(), _patterns(ignore)
        theirs = _recorded_settings(settings, patterns, rules, out)
        job = _job(name, rules, scenario, seed, theirs, steps, patterns)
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

    if store.is_done(out, job):
        raise store.RunExistsError.of(out, job)
    if board is not None:
        require_tensorboard()
    baselines = [BaselinesJob(job.track, each) for each in job.scenarios]
    with (
        store.claim(out, [*baselines, job], quick=False) as to_do,
        tempfile.TemporaryDirectory(prefix="age-rl-", ignore_cleanup_errors=True) as scratch,
    ):
        if job not in to_do:  # another process has just finished it
            raise store.RunExistsError.of(out, job)
        if board is not None:
            require_writable(board, "tensorboard")
        for each in baselines:
            if each in to_do:
                _add_baselines(each, out, Path(scratch))
        try:
            with job.opened(Path(scratch), store.fresh_folder(out, job), keep) as task:
                yield task
        except BaseException as error:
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


def _job(
    name: str,
    track: Track,
    scenario: str | None,
    seed: int,
    settings: Record,
    steps: int | None,
    ignore: tuple[str, ...],
) -> RunJob:
    agent, _, labels = name.partition("[") if is_row(name) else (name, "", "")
    require_free_name(agent, track, "Change the name")
    seed, steps = checked_seed(seed), track.steps if steps is None else track.check_steps(steps)
    departures: tuple[str, ...] = ()
    if steps != track.steps:
        name = row_name(agent, [*filter(None, [labels[:-1]]), f"steps={steps}"])
        departures = ("steps",)
    chosen = track.scenario(track.scenarios[0] if scenario is None else scenario)
    if chosen.origin is not None:
        track.require_usable(chosen)
    groups = track.trainings(list(dict.fromkeys([*track.scenarios, chosen.name])))
    (scenarios,) = (group for group in groups if chosen.name in group)
    return RunJob(track, scenarios, name, seed, _script(steps, settings, ignore), departures)


def _script(steps: int, settings: Record, ignore: tuple[str, ...]) -> OwnScript:
    """A notebook has no file, and a launcher's is not the user's. Their modules are still seen."""
    file = getattr(sys.modules.get("__main__"), "__file__", None)
    if isinstance(file, str) and Path(file).is_file() and not is_installed(file):
        main = Path(file).resolve()
        project = Project(main.parent, Path.cwd(), ignore)
        source, names = module_digest(file), {main.name, project.name_of(file)}
    else:
        project, source, names = Project(Path.cwd(), Path.cwd(), ignore), None, set()
    sources = loaded_modules(project)
    modules = {each: sources[each] for each in sources if each not in names}
    return OwnScript(steps, own_settings(steps, source, modules, settings), project, sources)


def _patterns(ignore: Collection[str]) -> tuple[str, ...]:
    patterns = (ignore,) if isinstance(ignore, str) else ignore
    if not isinstance(patterns, Collection) or not all(isinstance(it, str) for it in patterns):
        raise ValueError(f'ignore must be a list of names, as in ["log_dir"], got {ignore!r:.60}.')
    return tuple(patterns)


def _recorded_settings(
    settings: object, ignore: Collection[str], track: Track, out: Path
) -> Record:
    """Without those that say only which run this is, or where it is stored."""

    def kept(group: Record, prefix: str) -> Record:
        return {
            key: kept(value, f"{prefix}{key}.") if isinstance(value, dict) else value
            for key, value in group.items()
            if key not in COORDINATES
            and (key, value) != ("track", track.name)
            and not (isinstance(value, str) and value and Path(value).absolute() == out)
            and not is_ignored(prefix + key, ignore)
        }

    try:
        plain = _plain({} if settings is None else settings)
    except RecursionError:
        raise ValueError("settings contains itself. Pass only your hyperparameters.") from None
    if not isinstance(plain, dict):
        raise ValueError(f"settings must be a dict, such as vars(args), got {settings!r:.60}.")
    if len(dumps(found := kept(plain, ""))) > _MOST_SETTINGS_BYTES:
        raise ValueError(
            f"settings takes more than {_MOST_SETTINGS_BYTES:,} bytes. Pass only your "
            "hyperparameters, or leave the large ones out with ignore."
        )
    return found


def _plain(value: object) -> object:
    """JSON data, from the kinds of object in which scripts keep their settings."""
    if isinstance(value, Namespace):
        value = vars(value)
    elif is_dataclass(value) and not isinstance(value, type):
        value = {each.name: getattr(value, each.name, None) for each in fields(value)}
    elif isinstance(value, np.ndarray):
        value = value.tolist()
    elif isinstance(value, PathLike):
        value = fspath(value)
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Sequence) and not isinstance(value, str | bytes | range):
        return [_plain(item) for item in value]
    return recorded(value)
