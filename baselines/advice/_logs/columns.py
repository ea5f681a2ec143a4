"""Decides which column is which, or says why it cannot."""

from dataclasses import dataclass

from baselines.advice._logs.header import SEARCHED_ROWS, Header, candidates, named_columns
from baselines.advice._logs.log import Hints, cell_at, listed, plain, quoted
from baselines.advice._logs.names import role_of, unit_of
from baselines.advice._logs.numbers import number_or_none

MEANINGS = {"time": "time", "outcome": "outcome", "count": "count", "entry": "entry age"}


@dataclass(frozen=True)
class Columns:
    """Places in a row. `polarity` is "event", "censored" or "either": what a 1 stands for."""

    time: int
    outcome: int
    polarity: str
    count: int | None
    entry: int | None


def choose_columns(header: Header, hints: Hints) -> Columns:
    _check_flags(header, hints)
    time, outcome = (_required(header, role, hints) for role in ("time", "outcome"))
    count, entry = (_optional(header, role, hints) for role in ("count", "entry"))
    names = header.names
    if entry is not None and len({unit_of(names[time]), unit_of(names[entry])} - {None}) > 1:
        raise ValueError(
            f"the columns {listed([names[time], names[entry]])} are in different units. "
            "Convert one of them, and rename it."
        )
    return Columns(time, outcome, _polarity(names[outcome], hints), count, entry)


def _check_flags(header: Header, hints: Hints) -> None:
    flags = list(named_columns(hints).items()) + [("ignore", name) for name in hints.ignore_column]
    seen: dict[str, str] = {}
    for role, name in flags:
        if plain(name) not in map(plain, header.names):
            raise ValueError(
                f"--{role}-column names {quoted(name)}, but {_contents(header)}. "
                "Pass the name of a column in the header."
            )
        if seen.setdefault(plain(name), role) != role:
            raise ValueError(
                f"--{seen[plain(name)]}-column and --{role}-column both name {quoted(name)}. "
                "Give each its own column."
            )


def _contents(header: Header) -> str:
    return f"row {header.index + 1} has {listed(filter(None, header.names), most=20)}"


def _flag_for(role: str) -> str:
    if role == "outcome":
        return "--event-column NAME (where 1 means failed) or --censored-column NAME (survived)"
    return f"--{role}-column NAME"


def _required(header: Header, role: str, hints: Hints) -> int:
    places = candidates(header.names, role, hints)
    if places:
        return _only(header, role, places)
    names = [name for name in header.names if name]
    if all(number_or_none(name) is not None for name in names) or (
        role == "time" and number_or_none(names[0]) is not None
    ):
        fix = "Add a header row above the data, such as: time,event"
    elif len(names) == 1 and (role == "time" or len(names[0].split()) > 1):
        fix = (
            f"Add a header such as time,event within the first {SEARCHED_ROWS} rows, with commas, "
            "semicolons or tabs between its cells, and 1 under event for a failure."
        )
    elif role == "time":
        fix = f"Name the column of ages with {_flag_for(role)}, or add one called time."
    else:
        fix = (
            "Add a column called event, with 1 for a failure and 0 for a survivor, or name yours "
            f"with {_flag_for(role)}."
        )
    raise ValueError(f"found no {role} column: {_contents(header)}. {fix}")


def _only(header: Header, role: str, places: list[int]) -> int:
    if len(places) == 1:
        return places[0]
    names = [header.names[place] for place in places]
    distinct = len(set(map(plain, names))) == len(names)
    fix = f"Choose one with {_flag_for(role)}." if distinct else "Give each a name of its own."
    raise ValueError(f"the columns {listed(names)} could each be the {MEANINGS[role]}. {fix}")


def _optional(header: Header, role: str, hints: Hints) -> int | None:
    places = candidates(header.names, role, hints)
    if role not in named_columns(hints):
        places = [place for place in places if _plays(header, role, place)]
    return _only(header, role, places) if places else None


def _plays(header: Header, role: str, place: int) -> bool:
    """Whether a column that only its name suggests has the role. In doubt, the user must say."""
    name = header.names[place]
    cells = [cell_at(row, place) for row in header.sample]
    numbers = [number for number in map(number_or_none, cells) if number is not None]
    if role_of(name) == (role, True):
        row_numbers = len(numbers) > 3 and numbers == list(range(1, len(numbers) + 1))
        if not (row_numbers and plain(name) in ("n", "entry")):
            return True
    elif not numbers or (role == "count" and not _like_counts(numbers)):
        return False
    raise ValueError(
        f"column {quoted(name)} may be the {MEANINGS[role]} or something else. Pass "
        f"--{role}-column {quoted(name)} if it is, and --ignore-column {quoted(name)} if not."
    )


def _like_counts(numbers: list[float]) -> bool:
    # Serial numbers never repeat.
    return all(number.is_integer() for number in numbers) and len(set(numbers)) < len(numbers)


def _polarity(name: str, hints: Hints) -> str:
    suggested = (role_of(name) or ("", False))[0]
    if hints.event_column is None and hints.censored_column is None:
        return suggested
    given = "event" if hints.event_column is not None else "censored"
    # Where the flag says the opposite of the name, only the values' own flags can settle it.
    return "either" if (given, suggested) == ("event", "censored") else given
