"""Checks that the header has the columns that flags name, a time and an outcome."""

from baselines.advice._logs.dates import is_date
from baselines.advice._logs.header import SEARCHED_ROWS, Header, candidates, is_value, named_columns
from baselines.advice._logs.log import (
    NO_UPDATE,
    Hints,
    cell_at,
    listed,
    plain,
    quoted,
)
from baselines.advice._logs.names import DATE, LOWER_END, says


def key_columns(header: Header, hints: Hints) -> tuple[list[int], list[int]]:
    """The columns that could be the time, and the outcome. Raises unless there are both."""
    names, seen = header.names, dict[str, str]()
    contents = f"row {header.index + 1} has {listed(filter(None, names), most=20)}"
    for role, name in [
        *named_columns(hints).items(),
        *(("ignore", n) for n in hints.ignore_column),
    ]:
        if plain(name) not in map(plain, names):
            raise ValueError(
                f"--{role}-column names {quoted(name)}, but {contents}. "
                "Pass the name of a column in the header."
            )
        if seen.setdefault(plain(name), role) != role:
            raise ValueError(
                f"--{seen[plain(name)]}-column and --{role}-column both name {quoted(name)}. "
                "Give each its own column."
            )
    times = candidates(names, "time", hints) or [
        place
        for place, name in enumerate(names)
        if says(name, DATE) or any(is_date(cell_at(row, place)) for row in header.sample[:20])
    ]
    if (outcomes := candidates(names, "outcome", hints)) and times:
        return times, outcomes
    names = [name for name in names if name]
    if all(map(is_value, names)) or (not times and is_value(names[0])):
        fix = "Add a header row above the data, such as: time,event"
    elif len(names) == 1 and (not times or len(names[0].split()) > 1):
        fix = (
            f"Add a header such as time,event within the first {SEARCHED_ROWS} rows, with commas, "
            "semicolons, tabs or spaces between its cells, and 1 under event for a failure."
        )
    elif any(says(name, LOWER_END, "inspect") for name in names) and not times:
        fix = f"Add one called time that holds exact ages: {NO_UPDATE}"
    elif not times:
        fix = "Name the column of ages with --time-column NAME, or add one called time."
    else:
        fix = (
            "Add a column called event, with 1 for a failure and 0 for a survivor, or name yours "
            "with --event-column NAME (where 1 means failed), --censored-column NAME (survived) "
            "or --failures-column NAME (how many failed)."
        )
    raise ValueError(f"found no {'outcome' if times else 'time'} column: {contents}. {fix}")
