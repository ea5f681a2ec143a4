"""Finds the header row, and decides which column is which."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from baselines._logs.log import Hints, Row, Sheet, cell_at, is_blank, listed, plain, quoted
from baselines._logs.names import role_of, unit_of
from baselines._logs.numbers import number_or_none

SEARCHED_ROWS = 200
_OUTCOME_ROLES = ("event", "censored", "either")
_MEANINGS = {"time": "time", "outcome": "outcome", "count": "count", "entry": "entry age"}


@dataclass(frozen=True)
class Header:
    """`top` holds the first rows of the sheet, and the header is `top[index]`."""

    sheet: Sheet
    top: list[Row]
    index: int

    @property
    def names(self) -> Row:
        return [" ".join(cell.split()) for cell in self.top[self.index]]

    @property
    def sample(self) -> list[Row]:
        return [row for row in self.top[self.index + 1 :] if not is_blank(row)]


@dataclass(frozen=True)
class Columns:
    """Places in a row. `polarity` is "event", "censored" or "either": what a 1 stands for."""

    time: int
    outcome: int
    polarity: str
    count: int | None
    entry: int | None


def find_header(sheets: Sequence[Sheet], hints: Hints) -> Header:
    """The row that names a time and an outcome, or else the one that comes closest."""
    if hints.sheet is not None:
        sheets = [_named_sheet(sheets, hints.sheet)]
    found, trouble = [], None
    for sheet in sheets:
        try:
            top = list(islice(sheet.rows(), SEARCHED_ROWS))
        except ValueError as error:
            if sheet.separator is None:
                raise
            trouble = trouble or error  # Quotes may only make sense under another separator.
            continue
        found += _best_row(sheet, top, hints)
    complete = [header for score, header in found if score[0] == 2]
    if trouble and not complete:
        raise trouble
    if not found:
        raise ValueError(
            f"the log is empty, or its first {SEARCHED_ROWS} rows are. Even a log without parts "
            "needs a header row at the top, such as: time,event"
        )
    if len(complete) > 1 and complete[0].sheet.name is not None:
        names = listed(str(header.sheet.name) for header in complete)
        raise ValueError(f"the sheets {names} each hold a log. Choose one with --sheet NAME.")
    return max(found, key=lambda pair: pair[0])[1]


def _named_sheet(sheets: Sequence[Sheet], name: str) -> Sheet:
    names = [sheet.name for sheet in sheets if sheet.name is not None]
    if not names:
        raise ValueError("the file is text, which has no sheets. Leave out --sheet.")
    for sheet in sheets:
        if plain(str(sheet.name)) == plain(name):
            return sheet
    raise ValueError(f"there is no sheet {quoted(name)}. Pass --sheet one of {listed(names)}.")


def _best_row(sheet: Sheet, top: list[Row], hints: Hints) -> list[tuple[tuple[int, ...], Header]]:
    best: list[tuple[tuple[int, ...], Header]] = []
    previous: Row = []
    for index, row in enumerate(top):
        if is_blank(row):
            continue
        filled = [cell for cell in row if cell.strip()]
        numbers = sum(number_or_none(cell) is not None for cell in filled)
        roles = sum(bool(_candidates(row, role, hints)) for role in ("time", "outcome"))
        if numbers and len(previous) >= max(len(filled) - 1, 2):
            roles = 0  # Data such as "500, failed, old age", under a header that we do not know.
        previous = filled
        # Short of a whole header, a row of several names makes for the most useful message.
        score = (roles if len(filled) > 1 else 0, len(filled) > 1, not numbers, len(filled), roles)
        if best and best[0][0][0] == 2:
            # A title or a row of group names can pass for a header, but the true one follows it.
            if roles < 2 or numbers or len(filled) < best[0][0][3]:
                break
            best = []
        if not best or score > best[0][0]:
            best = [(score, Header(sheet, top, index))]
    return best


def _flags(hints: Hints) -> dict[str, str]:
    """The names given outright, by the flag's first word."""
    roles = ("time", "event", "censored", "count", "entry")
    given = {role: getattr(hints, f"{role}_column") for role in roles}
    return {role: name for role, name in given.items() if name is not None}


def _candidates(names: Row, role: str, hints: Hints) -> list[int]:
    """The columns that a flag names, or else those whose names suggest the role most strongly."""
    roles = _OUTCOME_ROLES if role == "outcome" else (role,)
    flags = _flags(hints)
    if wanted := [plain(flags[role]) for role in roles if role in flags]:
        return [place for place, name in enumerate(names) if plain(name) in wanted]
    taken = {plain(name) for name in (*flags.values(), *hints.ignore_column)}
    strengths = {}
    for place, name in enumerate(names):
        suggested = role_of(name) if name and plain(name) not in taken else None
        if suggested and suggested[0] in roles:
            strengths[place] = suggested[1]
    strong = [place for place, strength in strengths.items() if strength]
    return strong or list(strengths)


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
    flags = list(_flags(hints).items()) + [("ignore", name) for name in hints.ignore_column]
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
    places = _candidates(header.names, role, hints)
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
    raise ValueError(f"the columns {listed(names)} could each be the {_MEANINGS[role]}. {fix}")


def _optional(header: Header, role: str, hints: Hints) -> int | None:
    places = _candidates(header.names, role, hints)
    if role not in _flags(hints):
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
        f"column {quoted(name)} may be the {_MEANINGS[role]} or something else. Pass "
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
