"""Whether two runs are alike: the same settings but for the seed, the same source, the same files.

Only like runs share a row of a table.
"""

import json
import shlex
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase

from agents._records.formats import Record
from baselines._shared import printable

# These say which of a row's runs this is. A script's own settings often include them.
COORDINATES = ("seed", "scenario")
_SOURCE = "source_sha256"
# The releases before 0.3 all had this number, and recorded fewer settings.
_EARLY_RELEASE = "0.1.0"
_MOST_LISTED = 8
THE_SOURCE = "the source"

Place = tuple[str, ...]  # the keys that lead to a nested setting


def differences(one: Record, other: Record, ignore: Collection[str] = ()) -> list[str]:
    """How two runs differ, as phrases such as "lr (0.1 and 0.3)" or "config.json"."""
    return list(_differences(one, other, ignore).values())


def source_of(runs: Sequence[Record]) -> Record:
    """What `differences` needs of a row to compare its source and files, without its settings."""
    files = {name: digest for run in runs for name, digest in files_of(run).items()}
    return {"settings": {_SOURCE: runs[0]["settings"].get(_SOURCE)}, "files": files}


def files_of(run: Record) -> Record:
    """The hash of each file that a run imported or read, other than the agent's own."""
    return {**run["settings"].get("modules", {}), **run.get("imported", {}), **run.get("files", {})}


def require_alike(
    row: str, runs: Sequence[Record], path_of: Callable[[Record], str], ignore: Collection[str] = ()
) -> None:
    """Refuse a row's runs unless all are alike, and say which differ, how, and what to do."""
    for first, second in unlike_pairs(runs, ignore):
        odd = [path_of(run) for run in runs if differences(first, run, ignore)]
        names = list(_differences(first, second, ignore))
        raise ValueError(
            printable(
                f"{path_of(first)} and {path_of(second)} cannot share the row {row}, since one has "
                f"other settings, source or files: {listed(differences(first, second, ignore))}. "
                f"Move the runs that differ from the first out of their folder ({listed(odd)}). "
                "If the difference is harmless, pass "
                f"--ignore {shlex.join(names[:_MOST_LISTED])} to report or versus instead."
            )
        )


def unlike_pairs(
    runs: Sequence[Record], ignore: Collection[str] = ()
) -> Iterator[tuple[Record, Record]]:
    """Every pair is tried, since two runs can differ in a file that a third never read."""
    kinds: dict[str, Record] = {}
    for run in runs:
        kept = [_settings_of(run, part, ignore) for part in ("settings", "details")]
        held = [sorted(each.items()) for each in kept]
        kind = json.dumps([held, "details" in run, files_of(run), _release(run)], sort_keys=True)
        if kind not in kinds:
            yield from ((each, run) for each in kinds.values() if differences(each, run, ignore))
            kinds[kind] = run


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(names[:_MOST_LISTED])
    return shown if len(names) <= _MOST_LISTED else f"{shown} and {len(names) - _MOST_LISTED} more"


def _differences(one: Record, other: Record, ignore: Collection[str]) -> dict[str, str]:
    """A phrase for each setting or file that differs, by its name."""
    found = {}
    are_whole = "details" in one and "details" in other
    for part in ("details", "settings") if are_whole else ("settings",):
        these, those = _settings_of(one, part, ignore), _settings_of(other, part, ignore)
        for place in these | those:
            is_in_both = place in these and place in those
            if is_in_both and these[place] == those[place]:
                continue
            if (place not in these and _is_early(one)) or (place not in those and _is_early(other)):
                continue
            # A release that adds a setting gives it the value None wherever it is not in use.
            if these.get(place) is those.get(place) is None and _release(one) != _release(other):
                continue
            if (key := coordinate_of(place)) and are_whole:
                # It was left out where it held the run's own, which a fixed value may do by chance.
                own = [str(one[key]), str(other[key])]
                held = [str(these.get(place, own[0])), str(those.get(place, own[1]))]
                if held == own or held[0] == held[1]:
                    continue
            elif key and (place[-1] == key or not is_in_both):  # release 0.4 left all of them out
                continue
            name = ".".join(place)
            values = f"{name} ({_shown(these, place)} and {_shown(those, place)})"
            found[name] = THE_SOURCE if name == _SOURCE else values
    files = [name for name in _changed_files(one, other) if not is_ignored_file(name, ignore)]
    return found | {name: name for name in files}


def coordinate_of(place: Place) -> str | None:
    return next((key for key in reversed(place) if key in COORDINATES), None)


def _changed_files(one: Record, other: Record) -> list[str]:
    """A file that only one run read is no conflict: it may be that seed's or that scenario's."""
    these, those = files_of(one), files_of(other)
    return [name for name in these if name in those and these[name] != those[name]]


def _settings_of(run: Record, part: str, ignore: Collection[str]) -> dict[Place, object]:
    return {
        place: value
        for place, value in _flat(run.get(part) or {}, ())
        if (part, place[0]) != ("settings", "modules") and not is_ignored(".".join(place), ignore)
    }


def _flat(settings: Mapping[str, object], place: Place) -> Iterator[tuple[Place, object]]:
    for key, value in settings.items():
        if isinstance(value, dict):
            yield from _flat(value, (*place, key))
        else:
            yield (*place, key), value


def _shown(settings: Mapping[Place, object], place: Place) -> str:
    text = json.dumps(settings[place], ensure_ascii=False) if place in settings else "not set"
    return text if len(text) <= 60 else f"{text[:28]}...{text[-28:]}"


def _is_early(run: Record) -> bool:
    return _release(run) == _EARLY_RELEASE


def _release(run: Record) -> object:
    return run.get("versions", {}).get("age-env")


def is_ignored(name: str, patterns: Collection[str]) -> bool:
    """A pattern is a name, the name of a group of nested settings, or has wildcards."""
    return any(
        name == each or name.startswith(f"{each}.") or fnmatchcase(name, each) for each in patterns
    )


def is_ignored_file(path: str, patterns: Collection[str]) -> bool:
    """A file outside the script's folder is recorded as ./NAME, which the pattern NAME matches."""
    names = {path, path.removeprefix("./")}
    return any(each in names or fnmatchcase(name, each) for name in names for each in patterns)
