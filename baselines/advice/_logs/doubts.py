"""The rule for a column without a role: it passes in silence only if its contents allow none.

Otherwise each role that they allow is put to the user, with the flags that read the log that way.
A name can only rule some out, with a note (Temperature), or make it a question (Start hours).
"""

import re
from collections.abc import Iterator

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.clocks import could_be_machines
from baselines.advice._logs.log import NO_UPDATE, listed, plain, quoted
from baselines.advice._logs.names import UNITS, role_of, says
from baselines.advice._logs.outcomes import is_void, outcome_of
from baselines.advice._logs.parts import ONE_ROW_EACH, withdrawals
from baselines.advice._logs.table import Column, Table

_AMOUNT = re.compile(r"[<>~x]?[\d.,]+ ?([^\W\d]{1,12}\.?)?")
_INTERVAL = f"If failures are only known to lie between it and the time, note that {NO_UPDATE}"


class Doubts:
    """`failures` and `survivors` are each row's tallies, or else its outcome as 1 and 0."""

    def __init__(self, table: Table, ages: Floats, failures: Floats, survivors: Floats) -> None:
        self.table, self.ages, self.failures, self.survivors = table, ages, failures, survivors
        self.failed, self.survived = failures > 0, survivors > 0

    def account(self) -> None:
        table, by_name = self.table, []
        for column in table.free if len(self.ages) else []:
            if column.holds == "numbers" and self._says_nothing_new(column):
                continue
            amounts, kinds = list(self._as_amounts(column)), list(self._as_kinds(column))
            readings = [] if _no_amount(column) else list(amounts)
            if not self._no_kind(column):
                readings += kinds
            doubt = f"{' '.join(readings)} Otherwise pass --ignore-column {column}."
            if not readings:
                if amounts or kinds:
                    by_name.append(column.name)
            elif not column.name:
                place = table.columns.index(column) + 1
                table.warn(f"Column {place} could change the advice. Give it a name.")
            elif not _no_amount(column) and (role := self._likely_role(column)):
                raise ValueError(f"column {column} may be the {role}. {doubt}")
            else:
                table.warn(f"{column} was not used, but could change the advice. {doubt}")
        if table.hints.where and not (self.failed.any() and self.survived.any()):
            table.warn("--where kept one outcome only. It must not pick by outcome.")
        if by_name:
            table.notes.append(f"Went by the name in leaving out {listed(by_name, most=20)}.")

    def _likely_role(self, column: Column) -> str | None:
        role, rank = role_of(column.name)
        if self.table.lone_tally and column.whole:
            return "number of the other parts"
        if not rank or column.holds != "numbers" or self.table.used.keys() & {role, "start"}:
            return None
        if role == "count" and column.whole and (rank == 2 or column.repeats):
            return "count"
        return "entry age" if role == "entry" else None

    def _says_nothing_new(self, column: Column) -> bool:
        values, parts = np.nan_to_num(column.values), self.failures + self.survivors
        known = [0, 1, self.ages, self.failures, self.survivors, parts]
        if any((values == each).all() for each in known):
            return True
        if (np.cumsum(parts[::-1])[::-1] == values).all() and parts.max() > 1:
            return True  # The number at risk.
        # A few counts can be consecutive by chance.
        least = values.min()
        long = len(values) > (5 if least == 1 else 20) or not 0 < least < 1000
        running = (np.diff(np.sort(values)) == 1).all() or np.ptp(values - column.rows) == 0
        numbered = running and (long or says(column.name, names.NUMBERED))
        return bool(numbered and not (role_of(column.name)[1] and self._likely_role(column)))

    def _as_amounts(self, column: Column) -> Iterator[str]:
        if column.holds == "numbers" and (column.values < 0).mean() <= 0.1:
            yield from self._as_numbers(column)
        elif column.holds == "text":
            if self.table.dated and any(re.match(r"\d\d?:\d\d", each) for each in column.labels):
                yield "If it holds times of day, write each in the cell of its date."
            amounts = sum(bool(_AMOUNT.fullmatch(label)) for label in column.labels)
            if 2 * amounts > len(column.labels):
                yield "If it holds counts or ages, write them as plain numbers."
        # Beside ages that are written out, a date has no role.
        elif column.holds == "dates" and self.table.dated:
            spans = self.table.used["start"].days_to(column)
            if any(((days > 0) & (days < self.ages)).any() for days in spans):
                yield f"If it is the date of failure, pass --time-column {column}."
                yield f"If records began then, add a column of entry ages in days. {_INTERVAL}"

    def _as_numbers(self, column: Column) -> Iterator[str]:
        used, values, ages = self.table.used, column.values, self.ages
        known, role = np.isfinite(values), role_of(column.name)[0]
        starting = role == "entry" or says(column.name, names.START)
        timely = starting or role == "time" or says(column.name, names.METER)
        counted = [*self._as_counts(column)] if column.whole and not timely else []
        yield from counted
        if counted and ((values > 0) & (values < ages.max() / 20)).all():
            return
        below = (values > ages).mean() <= 0.5 if starting else column.lies_below(ages)
        if below and "entry" not in used:
            yield f"If it is each part's age when records began, pass --entry-column {column}."
        if below and not used.keys() & {"start", "machine"}:
            yield f"If it is a meter's reading at fitting, pass --start-column {column}."
        above = not (values < ages)[self.failed].any() and (values > ages)[self.failed].any()
        open_ended = (~known | (values == ages) | (values == 0))[self.survived].all()
        if (below and (values < ages)[self.failed].any()) or (above and open_ended):
            yield _INTERVAL
        # The user's choice of a time stands, unless it looks like the start of this one.
        chosen = self.table.hints.time_column and not (above and (ages == 0).any())
        if not chosen and known.mean() > 0.5 and not (below and (values == 0).any()):
            flags = f"--time-column {column}"
            if not above:
                flags += f" --ignore-column {used['time']}"
            yield f"If it is the part's own age, pass {flags}."

    def _as_counts(self, column: Column) -> Iterator[str]:
        used, outcome, values = self.table.used, self.table.outcome, column.values
        failing = used.keys() & {"event", "failures"}
        this, other = ("failures", "survivors") if failing else ("survivors", "failures")
        tally = outcome.whole and not says(outcome.name, names.CODE)
        if "count" in used or other in used:
            if tally:
                yield "If it is a further number of failures or survivors, add it to those."
            return
        if tally and withdrawals(self.ages, self.failures, values - self.failures) is not None:
            yield f"If it is how many parts were still at risk, no flag reads it. {ONE_ROW_EACH}"
        if this not in used and (values.all() or not tally) and not says(outcome.name, names.TALLY):
            yield f"If it is how many parts each row stands for, pass --count-column {column}."
        if tally and values.all() and not (values < outcome.values).any():
            flags = f"--{this}-column {outcome} --count-column {column}"
            yield f"If it is how many parts the {this} are out of, pass {flags}."
        if outcome.whole:
            flags = f"--{this}-column {outcome} --{other}-column {column}"
            yield f"If it is the number of {other}, pass {flags}."

    def _as_kinds(self, column: Column) -> Iterator[str]:
        if column.holds != "text" and not (column.holds == "numbers" and column.repeats):
            return
        labels, groups = column.labels, column.groups
        if column.tags and not (column.repeats or says(column.name, names.KIND)):
            if prefixes := _prefixes(column):
                yield f"If {listed(prefixes)} are kinds of part, keep only one in the log."
            return
        # What only failures have, such as a cause, would pick none of the survivors.
        failing, lasting = (np.unique(groups[rows]) for rows in (self.failed, self.survived))
        void = np.isin(lasting, [group for group, label in enumerate(labels) if is_void(label)])
        apart = len(lasting) == 1 < len(failing) and lasting[0] not in failing
        if len(lasting) and (void.all() or (apart and column.holds == "text")):
            if len(failing) > 1 and not says(column.name, names.CAUSE, names.NOTES):
                yield "If it tells kinds of part apart, pick one with --where, survivors too."
                yield f"If it marks ages that are not exact, note that {NO_UPDATE}"
            return
        if self._repeats_outcome(column):
            return
        several = len({UNITS.get(plain(label), label) for label in labels}) > 1
        named = says(column.name, names.MACHINE, names.IDENTIFIER)
        few = column.holds == "text" or named or 2 * groups.max() <= len(self.ages)
        picked = {plain(each.partition("=")[0]) for each in self.table.hints.where}
        if several and few and plain(column.name) not in picked:
            flag = "--where " + quoted(f"{column.name}={next(filter(None, labels))}", most=200)
            yield f"If {listed(labels, most=4)} are kinds of part, pick one, as with {flag}."
        if (several or says(column.name, names.MACHINE)) and self._machines(column):
            yield (
                "If the times are each machine's running clock at its replacements, pass "
                f"--machine-column {column}."
            )

    def _no_kind(self, column: Column) -> bool:
        if "start" in self.table.used and says(column.name, names.MACHINE) and column.tags:
            doubtful = says(column.name, names.KIND) or _prefixes(column)
            return not (doubtful or self._machines(column))
        if says(column.name, names.MEASURE, names.NOTES):
            # A few values that each recur, as in a stress test, make kinds of part.
            sizes = zip(np.bincount(column.groups), column.labels, strict=False)
            levels = [size for size, label in sizes if not is_void(label)]
            return not (1 < len(levels) <= 6 and min(levels) > 1)
        if says(column.name, names.IDENTIFIER) and not column.repeats:
            return not _prefixes(column)
        return says(column.name, names.PEOPLE)

    def _machines(self, column: Column) -> bool:
        return could_be_machines(column, self.table, self.ages, self.failed)

    def _repeats_outcome(self, column: Column) -> bool:
        meanings = [outcome_of(label) for label in column.labels]
        if None in meanings or len(meanings) <= column.groups.max():
            return False
        return np.unique(np.array(meanings)[column.groups] == self.failed).size == 1


def _no_amount(column: Column) -> bool:
    if role_of(column.name)[0] in ("time", "entry") or says(column.name, names.HOW_MANY):
        return False
    return says(column.name, names.IDENTIFIER, names.MEASURE, names.PEOPLE)


def _prefixes(column: Column) -> list[str]:
    """The few words that tags such as SEAL-1, SEAL-2 and BELT-1 share."""
    stems = [re.sub(r"[\W\d_]+", "", label) for label in column.labels]
    shared = 1 < len(set(stems)) < 0.7 * len(stems) and min(map(len, stems)) > 2
    return list(dict.fromkeys(stems)) if shared else []
