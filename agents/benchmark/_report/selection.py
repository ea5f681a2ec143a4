"""Join several folders, and keep the tracks, the scenarios and the rows that were asked for."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from pathlib import Path

from agents._records.formats import Record
from agents._tracks import TRACKS
from agents.benchmark._results import (
    TUNING,
    Results,
    choose_from,
    file_of,
    floor_on,
    folder_named,
    heuristics_on,
    read_folder,
    require_like_rows,
    row_of,
    rows_of,
    scenarios_in,
    tracks_in,
)

Found = list[tuple[Path, Results]]  # one track of one folder each


def read_together(
    folders: Sequence[str | Path],
    tracks: Collection[str] = (),
    names: Collection[str] = (),
    scenarios: Collection[str] = (),
    ignore: Collection[str] = (),
) -> list[Results]:
    """A table's worth of results for each track. An empty filter keeps everything.

    With `names`, see `rows_meant`, only the tracks that they ran are kept. Runs are checked for
    likeness after the filters, so that one row of unlike runs does not hide the others.
    """
    held = [(folder, track) for folder in map(folder_named, folders) for track in tracks_in(folder)]
    found = [(folder, read_folder(folder, track)) for folder, track in held]
    if missing := [name for name in tracks if name not in {track for _, track in held}]:
        choices = choose_from(track for _, track in held)
        raise ValueError(f"there are no results of the {missing[0]} track. {choices}")
    found = [(folder, each) for folder, each in found if not tracks or each.track in tracks]
    if scenarios:
        found = _on_scenarios(found, scenarios)
    if names:
        rows = {row for name in names for row in rows_meant(name, [each for _, each in found])}
        found = [(folder, _only_rows(each, rows)) for folder, each in found]
        found = [(folder, each) for folder, each in found if each.runs or each.failed] or found
    _require_one_protocol(found)
    by_track = ([each for each in found if each[1].track == name] for name in TRACKS)
    return [_joined(parts, ignore) for parts in by_track if parts]


def rows_meant(name: str, tracks: Sequence[Results]) -> list[str]:
    """The row of this name. If there is none, all the rows that the name fits."""
    rows = _all_rows(tracks)
    if not (meant := _matching(name, rows)):
        raise ValueError(f"there are no results of {name!r}. {choose_from(rows)}")
    return meant


def labels_from(pairs: Sequence[str], tracks: Sequence[Results]) -> dict[str, str]:
    """Read ROW=TEXT. Both may hold "=", so the row is the longest start that names one."""
    rows, labels = _all_rows(tracks), {}
    for pair in pairs:
        splits = [(pair[:at], pair[at + 1 :]) for at, char in enumerate(pair) if char == "="]
        known = [(name, text) for name, text in splits if _matching(name, rows)]
        if not known:
            raise ValueError(
                f"--label takes ROW=TEXT, and {pair!r} names no row that is shown. "
                f"{choose_from(rows)}"
            )
        name, text = known[-1]
        if not text.strip() or not text.isprintable():
            raise ValueError(f"the label of {name} must be one line of text, got {text!r}.")
        labels[only_row(name, tracks)] = text
    shown = [labels.get(row, row) for row in rows]
    if twice := [text for text in labels.values() if shown.count(text) > 1]:
        raise ValueError(f"two rows would be called {twice[0]!r}. Give each a label of its own.")
    return labels


def only_row(name: str, tracks: Sequence[Results]) -> str:
    row, *others = meant = rows_meant(name, tracks)
    if others:
        raise ValueError(f"{name} fits several rows. Name one of {', '.join(map(repr, meant))}.")
    return row


def keeping(results: Results, wanted: Callable[[Record], bool]) -> Results:
    """Only these runs, whether they finished or failed."""
    runs, failed = (list(filter(wanted, them)) for them in (results.runs, results.failed))
    return replace(results, runs=runs, failed=failed)


def _all_rows(tracks: Sequence[Results]) -> list[str]:
    rows = (row for each in tracks for row in (*rows_of(each), *map(row_of, each.failed)))
    return list(dict.fromkeys(rows))


def _matching(name: str, rows: Collection[str]) -> list[str]:
    if name in rows:
        return [name]
    whole = [row for row in rows if row.startswith((f"{name}[", name + TUNING))]
    return whole or [row for row in rows if _parts(name) <= _parts(row)]


def _parts(row: str) -> set[str]:
    """The agent, each of the settings in its brackets, and whether it is a row of tuning runs."""
    name = row.removesuffix(TUNING)
    agent, _, settings = name[:-1].partition("[") if name.endswith("]") else (name, "", "")
    return {f"{agent}[", *settings.split(","), row.removeprefix(name)} - {""}


def _on_scenarios(found: Found, names: Collection[str]) -> Found:
    held = [scenario for _, results in found for scenario in scenarios_in(results)]
    if missing := [name for name in names if name not in held]:
        raise ValueError(f"there are no results on a scenario {missing[0]!r}. {choose_from(held)}")
    kept = []
    for folder, results in found:
        baselines = {name: each for name, each in results.baselines.items() if name in names}
        part = replace(keeping(results, lambda run: run["scenario"] in names), baselines=baselines)
        if scenarios_in(part):
            kept.append((folder, part))
    return kept


def _only_rows(results: Results, rows: Collection[str]) -> Results:
    """The heuristics all stay unless one is named, and the floor stays even then."""
    baselines = {}
    for scenario, record in results.baselines.items():
        scores, floor = heuristics_on(results, scenario), floor_on(results, scenario)
        if any(score["name"] in rows for score in scores):
            scores = [score for score in scores if score["name"] in rows or score == floor]
        baselines[scenario] = record | {"scores": scores}
    return replace(keeping(results, lambda run: row_of(run) in rows), baselines=baselines)


def _require_one_protocol(found: Found) -> None:
    first_folder, first = found[0]
    for folder, more in found:
        if (more.protocol, more.quick) != (first.protocol, first.quick):
            raise ValueError(
                f"{folder} and {first_folder} differ in protocol or in --quick. "
                "Report them one at a time."
            )


def _joined(parts: Found, ignore: Collection[str]) -> Results:
    """Several folders may hold the runs of one row, if those are alike and none is there twice."""
    track = parts[0][1].track
    homes: dict[str, Path] = {}
    for folder, results in parts:
        for run in results.runs:
            if (file := file_of(track, run)) in homes:
                raise ValueError(
                    f"{homes[file]} and {folder} both hold {row_of(run)} with seed {run['seed']} "
                    f"on {run['scenario']}. Report them one at a time, or choose other rows with "
                    "--agents."
                )
            homes[file] = folder
    failed = {file_of(track, run): run for _, results in parts for run in results.failed}
    joined = replace(
        parts[0][1],
        runs=[run for _, results in parts for run in results.runs],
        baselines={k: v for _, results in reversed(parts) for k, v in results.baselines.items()},
        failed=[run for file, run in failed.items() if file not in homes],
    )

    def path_of(run: Record) -> str:
        return str(homes[file_of(track, run)] / file_of(track, run))

    require_like_rows(joined, path_of, ignore)
    return joined
