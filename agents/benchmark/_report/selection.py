"""Join several folders, and keep the tracks and the rows that were asked for."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path

from agents._runs.tracks import TRACKS
from agents.benchmark._results import (
    TUNING,
    Results,
    choose_from,
    folder_named,
    read_results,
    row_of,
    rows_of,
    rules_on,
    tracks_in,
)


def read_together(
    folders: Sequence[str | Path], tracks: Collection[str] = (), names: Collection[str] = ()
) -> list[Results]:
    """A table's worth of results for each track. Two folders must not share a row of one.

    No `tracks` means all. With `names`, see `rows_meant`, only the tracks that they ran are kept.
    """
    found = [
        (name, read_results(folder, track))
        for name, folder in ((name, folder_named(name)) for name in folders)
        for track in tracks_in(folder)
    ]
    held = dict.fromkeys(results.track for _, results in found)
    if missing := [track for track in tracks if track not in held]:
        raise ValueError(f"there are no results of the {missing[0]} track. {choose_from(held)}")
    found = [(folder, each) for folder, each in found if not tracks or each.track in tracks]
    if names:
        rows = {row for name in names for row in rows_meant(name, [each for _, each in found])}
        found = [(folder, _only(each, rows)) for folder, each in found]
        found = [(folder, each) for folder, each in found if each.runs or each.failed] or found
    return _joined(found)


def rows_meant(name: str, tracks: Sequence[Results]) -> list[str]:
    """The row of this name. If there is none, all the rows of the agent of this name."""
    rows = [row for each in tracks for row in (*rows_of(each), *map(row_of, each.failed))]
    meant = [row for row in rows if row.startswith((f"{name}[", name + TUNING))]
    if name not in rows and not meant:
        raise ValueError(f"there are no results of {name!r}. {choose_from(rows)}")
    return [name] if name in rows else list(dict.fromkeys(meant))


def _only(results: Results, rows: Collection[str]) -> Results:
    """The simple rules all stay unless one is named, and the floor stays even then."""
    baselines = {}
    for scenario, record in results.baselines.items():
        scores = rules_on(results, scenario)
        if any(score["name"] in rows for score in scores):
            scores = [s for s in scores if s["name"] in {*rows, TRACKS[results.track].floor}]
        baselines[scenario] = record | {"scores": scores}
    runs, failed = (
        [r for r in them if row_of(r) in rows] for them in (results.runs, results.failed)
    )
    return replace(results, runs=runs, failed=failed, baselines=baselines)


def _joined(found: Sequence[tuple[str | Path, Results]]) -> list[Results]:
    tracks: dict[str, Results] = {}
    for folder, more in found:
        first_folder, first = found[0]
        if (more.protocol, more.quick) != (first.protocol, first.quick):
            raise ValueError(
                f"{folder} and {first_folder} differ in protocol or in --quick. Report them apart."
            )
        held = tracks.get(more.track, replace(more, runs=[], failed=[]))
        if shared := set(map(row_of, held.runs)) & set(map(row_of, more.runs)):
            raise ValueError(
                f"{folder} and an earlier folder both hold {min(shared)}. Report them apart."
            )
        tracks[more.track] = replace(
            held,
            runs=held.runs + more.runs,
            baselines=more.baselines | held.baselines,
            failed=held.failed + more.failed,
        )
    return [tracks[name] for name in TRACKS if name in tracks]
