"""--where COLUMN=VALUE: keeps the rows that have one of its values in each column named."""

import numpy as np

from baselines.advice._logs.log import listed, plain, quoted
from baselines.advice._logs.outcomes import is_void
from baselines.advice._logs.table import Column, Table


def pick_rows(table: Table) -> None:
    wanted: dict[Column, set[str]] = {}
    for condition in table.hints.where:
        # A name may have an equals sign of its own.
        found = [
            (column, plain(condition[cut + 1 :]))
            for cut, char in enumerate(condition)
            for column in table.columns
            if char == "=" and plain(column.name) == plain(condition[:cut])
        ]
        if len(found) != 1:
            raise ValueError(
                f"--where {quoted(condition)} does not name one column. Write COLUMN=VALUE "
                f"with one of {listed((column.name for column in table.columns), most=20)}."
            )
        wanted.setdefault(found[0][0], set()).add(found[0][1])
    for column, values in wanted.items():
        seen = {plain(cell): cell.strip() for cell in dict.fromkeys(column)}
        if absent := values - seen.keys():
            raise ValueError(
                f"no row has {listed(absent)} under {column}. Give --where one of "
                f"{listed(seen.values(), most=20)}."
            )
        if any(map(is_void, dropped := [seen[key] for key in seen if key not in values])):
            table.warn(
                f"--where left out the rows with {listed(dropped)} under {column}. The advice "
                "needs every part of its kind, the survivors too."
            )
    kept = np.all([column.among(values) for column, values in wanted.items()], axis=0)
    if not kept.any():
        raise ValueError("no row meets all the --where flags at once. Leave one out.")
    table.notes.append(f"Kept {kept.sum()} of {len(kept)} rows, where {listed(table.hints.where)}.")
    table.keep(kept)
