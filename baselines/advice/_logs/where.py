"""--where COLUMN=VALUE: keeps the rows that have one of its values in each column named."""

from collections.abc import Sequence

from baselines.advice._logs.log import Row, listed, plain, quoted
from baselines.advice._logs.outcomes import is_void


class Where:
    def __init__(self, names: Row, conditions: Sequence[str]) -> None:
        self._names, self._conditions, self._rows = names, conditions, 0
        self._wanted: dict[int, set[str]] = {}
        for condition in conditions:
            # A name may have an equals sign of its own.
            cuts = [cut for cut, char in enumerate(condition) if char == "="]
            found = [
                (place, plain(condition[cut + 1 :]))
                for cut in cuts
                for place, name in enumerate(names)
                if plain(name) == plain(condition[:cut])
            ]
            if len(found) != 1:
                raise ValueError(
                    f"--where {quoted(condition)} does not name one column. Write COLUMN=VALUE "
                    f"with one of {listed(names, most=20)}."
                )
            self._wanted.setdefault(found[0][0], set()).add(found[0][1])
        self._seen: dict[int, dict[str, str]] = {place: {} for place in self._wanted}

    def pick(self, rows: list[Row], numbers: list[int]) -> tuple[list[Row], list[int]]:
        if not self._wanted:
            return rows, numbers
        self._rows += len(rows)
        kept: Sequence[int] = range(len(rows))
        for place, wanted in self._wanted.items():
            keys = {cell: plain(cell) for cell in dict.fromkeys(row[place] for row in rows)}
            self._seen[place] |= {key: cell.strip() for cell, key in keys.items()}
            kept = [index for index in kept if keys[rows[index][place]] in wanted]
        return [rows[index] for index in kept], [numbers[index] for index in kept]

    def account(self, kept: int, notes: list[str]) -> list[str]:
        """Add a note, and return the warnings."""
        warnings = []
        for place, wanted in self._wanted.items():
            name, seen = quoted(self._names[place]), self._seen[place]
            if absent := wanted - seen.keys():
                raise ValueError(
                    f"no row has {listed(absent)} under {name}. Give --where one of "
                    f"{listed(seen.values(), most=20)}."
                )
            dropped = [cell for key, cell in seen.items() if key not in wanted]
            if any(map(is_void, dropped)):
                warnings.append(
                    f"--where left out the rows with {listed(dropped)} under {name}. The advice "
                    "needs every part of its kind, the survivors too."
                )
        if self._wanted and not kept:
            raise ValueError("no row meets all the --where flags at once. Leave one out.")
        if self._wanted:
            notes.append(f"Kept {kept} of {self._rows} rows, where {listed(self._conditions)}.")
        return warnings
