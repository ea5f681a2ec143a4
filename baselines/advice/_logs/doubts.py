"""The rule for a column without a role: it passes in silence only if its contents allow none.

Otherwise each role that they allow is put to the user, with the flags that read the log that way.
A name can only turn that warning into a note (Temperature) or into a question (Start hours).
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from age_env._shared import Floats
from baselines.advice._logs import names
from baselines.advice._logs.clocks import could_be_machines
from baselines.advice._logs.dates import ORDERS, read_dates
from baselines.advice._logs.log import NO_UPDATE, Flags, listed, plain, quoted
from baselines.advice._logs.names import UNITS, role_of, says
from baselines.advice._logs.outcomes import is_void, outcome_of
from baselines.advice._logs.table import Column, Table

_AMOUNT = re.compile(r"[<>~x]?[\d.,]+ ?([^\W\d]{1,12}\.?)?")
_INTERVAL = f"If failures are only known to lie between it and the time, note that {NO_UPDATE}"


@dataclass(frozen=True)
class Doubts:
    """`failed` and `survived` say whether each row has such parts."""

    table: Table
    ages: Floats
    failed: Flags
    survived: Flags
    dated: bool

    def account(self) -> None:
        table, by_name = self.table, []
        for column in table.free if len(self.ages) else []:
            readings = list(self._readings(column))
            if not readings:
                continue
            if self._excused(column):
                by_name.append(column.name)
            elif not column.name:
                place = table.columns.index(column) + 1
                table.warnings.append(f"Column {place} could change the advice. Give it a name.")
            else:
                doubt = f"{' '.join(readings)} Otherwise pass --ignore-column {column}."
                if role := self._half_named(column):
                    raise ValueError(f"column {column} may be the {role}. {doubt}")
                table.warnings.append(
                    f"{column} was not used, but could change the advice. {doubt}"
                )
        if table.hints.where and not (self.failed.any() and self.survived.any()):
            table.warnings.append("--where kept one outcome only. It must not pick by outcome.")
        if by_name:
            table.notes.append(f"Went by the name in leaving out {listed(by_name, most=20)}.")

    def _half_named(self, column: Column) -> str | None:
        role, rank = role_of(column.name)
        if not rank or column.holds != "numbers" or self.table.used.keys() & {role, "start"}:
            return None
        if role == "count" and column.whole and (rank == 2 or column.repeats):
            return "count"
        return "entry age" if role == "entry" else None

    def _excused(self, column: Column) -> bool:
        if role_of(column.name)[0] in ("time", "entry") or says(column.name, names.HOW_MANY):
            return False
        if says(column.name, names.IDENTIFIER):
            return not (column.repeats or _prefixes(column))
        spans = "start" in self.table.used and column.holds == "text"
        if spans and says(column.name, names.MACHINE):
            doubtful = says(column.name, names.KIND) or self._machines(column) or _prefixes(column)
            return all(map(names.is_tag, column.labels)) and not doubtful
        # A measurement that is held at a few levels, as in a stress test, makes kinds of part.
        levels = np.bincount(column.groups)
        stress = len(levels) > 1 and levels.min() > 1 and all(column.labels)
        return says(column.name, names.PEOPLE if stress else names.BYSTANDER)

    def _readings(self, column: Column) -> Iterator[str]:
        if column.holds == "dates":
            yield from self._as_dates(column)
        elif column.holds == "text":
            yield from self._as_labels(column)
        elif column.holds == "numbers" and not self._says_nothing_new(column):
            yield from self._as_numbers(column)
            few = 2 * column.groups.max() <= len(self.ages)
            if column.repeats and (few or says(column.name, names.MACHINE, names.IDENTIFIER)):
                yield from self._as_labels(column)

    def _says_nothing_new(self, column: Column) -> bool:
        values = np.nan_to_num(column.values)
        known = [0, 1, self.ages]
        known += [self.failed, self.survived] * (not (self.failed & self.survived).any())
        if any((values == each).all() for each in known):
            return True
        # A few counts can be consecutive by chance.
        least = values.min()
        long = len(values) > (5 if least == 1 else 20) or not 0 < least < 1000 or not column.name
        running = (np.diff(np.sort(values)) == 1).all() or np.ptp(values - column.rows) == 0
        return bool(long and running and not self._half_named(column))

    def _as_numbers(self, column: Column) -> Iterator[str]:
        used, values, ages = self.table.used, column.values, self.ages
        known = np.isfinite(values)
        if (values < 0).mean() > 0.1:
            return
        role = role_of(column.name)[0]
        timely = role in ("time", "entry") or says(column.name, names.METER, names.START)
        counted = [*self._as_counts(column)] if column.whole and not timely else []
        yield from counted
        if counted and ((values > 0) & (values < ages.max() / 20)).all():
            return
        starting = role == "entry" or says(column.name, names.START)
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
            flags = f"--time-column {column}" + f" --ignore-column {used['time']}" * (not above)
            yield f"If it is the part's own age, pass {flags}."

    def _as_counts(self, column: Column) -> Iterator[str]:
        used = self.table.used
        side = next(role for role in ("event", "censored", "failures", "survivors") if role in used)
        outcome, failing = used[side], side in ("event", "failures")
        this, other = ("failures", "survivors") if failing else ("survivors", "failures")
        tally = outcome.whole and not says(outcome.name, names.CODE)
        if "count" in used or other in used:
            if tally:
                yield "If it is a further number of failures or survivors, add it to those."
            return
        no_zero = not (column.values == 0).any()
        if side != this and (no_zero or not tally) and not says(outcome.name, names.TALLY):
            yield f"If it is how many parts each row stands for, pass --count-column {column}."
        if tally and no_zero:
            flags = f"--{this}-column {outcome} --count-column {column}"
            yield f"If it is how many parts the {this} are out of, pass {flags}."
        if outcome.whole:
            flags = f"--{this}-column {outcome} --{other}-column {column}"
            yield f"If it is the number of {other}, pass {flags}."

    def _as_dates(self, column: Column) -> Iterator[str]:
        """Beside ages that are written out, a date has no role."""
        if self.dated:
            pair = (read_dates(c.batches(), ORDERS) for c in (column, self.table.used["start"]))
            spans = [a - b for a, b in zip(*map(dict.values, pair), strict=True)]
            if any(((span > 0) & (span < self.ages)).any() for span in spans):
                yield f"If it is the date of failure, pass --time-column {column}. {_INTERVAL}"

    def _as_labels(self, column: Column) -> Iterator[str]:
        labels, groups = column.labels, column.groups
        amounts = sum(bool(_AMOUNT.fullmatch(label)) for label in labels)
        if column.holds == "text" and 2 * amounts > len(labels):
            yield "If it holds counts or ages, write them as plain numbers."
        if not (column.repeats or says(column.name, names.KIND)) and all(map(names.is_tag, labels)):
            if prefixes := _prefixes(column):
                yield f"If {listed(prefixes)} are kinds of part, keep only one in the log."
            return
        # What only failures have, such as a cause, would pick none of the survivors.
        failing, lasting = (np.unique(groups[rows]) for rows in (self.failed, self.survived))
        void = np.isin(lasting, [group for group, label in enumerate(labels) if is_void(label)])
        apart = len(lasting) == 1 < len(failing) and lasting[0] not in failing
        if len(lasting) and (void.all() or (apart and column.holds == "text")):
            if len(failing) > 1 and not says(column.name, names.CAUSE):
                yield "If it tells kinds of part apart, pick one with --where, survivors too."
                yield f"If it marks ages that are not exact, note that {NO_UPDATE}"
            return
        kinds = len({UNITS.get(plain(label), label) for label in labels}) > 1
        picked = {plain(each.partition("=")[0]) for each in self.table.hints.where}
        if kinds and not (plain(column.name) in picked or self._repeats_outcome(column)):
            flag = "--where " + quoted(f"{column.name}={next(filter(None, labels))}", most=200)
            yield f"If {listed(labels, most=4)} are kinds of part, pick one, as with {flag}."
        if (kinds or says(column.name, names.MACHINE)) and self._machines(column):
            yield (
                "If the times are each machine's running clock at its replacements, pass "
                f"--machine-column {column}."
            )

    def _machines(self, column: Column) -> bool:
        if says(column.name, names.KIND) or self._repeats_outcome(column):
            return False
        return could_be_machines(column, self.table, self.ages, self.failed)

    def _repeats_outcome(self, column: Column) -> bool:
        meanings = [outcome_of(label) for label in column.labels]
        if None in meanings or len(meanings) <= column.groups.max():
            return False
        return np.unique(np.array(meanings)[column.groups] == self.failed).size == 1


def _prefixes(column: Column) -> list[str]:
    """The few words that tags such as SEAL-1, SEAL-2 and BELT-1 share."""
    stems = [re.sub(r"[\W\d_]+", "", label) for label in column.labels]
    shared = 1 < len(set(stems)) < 0.7 * len(stems) and min(map(len, stems)) > 2
    return list(dict.fromkeys(stems)) if shared else []
