"""Lifetimes as checked arrays, and the statistics that need no model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from age_env._shared import Floats


@dataclass(frozen=True)
class Records:
    """Row i stands for `counts[i]` parts, watched from `entry_ages[i]` to `times[i]`."""

    times: Floats
    failed: NDArray[np.bool_]
    counts: Floats
    entry_ages: Floats

    @property
    def failures(self) -> int:
        return int(self.counts[self.failed].sum())

    @property
    def survivors(self) -> int:
        return int(self.counts[~self.failed].sum())

    def exposure(self, shape: float, unit: float = 1.0) -> float:
        """What the parts add to b, with ages measured in `unit`. Overflow gives inf."""
        with np.errstate(over="ignore", invalid="ignore"):
            added = (self.times / unit) ** shape
            if self.entry_ages.any():
                added -= (self.entry_ages / unit) ** shape
            total = float((self.counts * added).sum())
        return np.inf if np.isnan(total) else total

    def kaplan_meier(self) -> tuple[Floats, Floats]:
        """The ages of failure, and the share of parts that outlives each.

        SciPy's `ecdf` gives the same curve, but takes neither counts nor entry ages.
        """
        ages, group = np.unique(self.times[self.failed], return_inverse=True)
        deaths = np.bincount(group, self.counts[self.failed], len(ages))
        # A part that failed on entry was at risk at that moment, and every new part is at age 0.
        entries = np.minimum(self.entry_ages, np.nextafter(self.times, -np.inf))
        entries[entries == 0] = -np.inf
        at_risk = self._parts_from(self.times, ages) - self._parts_from(entries, ages)
        return ages, np.cumprod(1 - deaths / at_risk, dtype=float)

    def _parts_from(self, values: Floats, ages: Floats) -> Floats:
        """How many parts have a value of at least each age."""
        passed = np.searchsorted(ages, values, side="right")
        between = np.bincount(passed, self.counts, len(ages) + 1).astype(float)
        return np.cumsum(between[::-1])[::-1][1:]


def checked_records(
    times: ArrayLike, failed: ArrayLike, counts: ArrayLike | None, entry_ages: ArrayLike | None
) -> Records:
    ages = _numbers("times", times, None)
    outcomes = _numbers("failed", failed, len(ages))
    weights = _numbers("counts", 1 if counts is None else counts, len(ages))
    entries = _numbers("entry_ages", 0 if entry_ages is None else entry_ages, len(ages))
    _refuse("failed", outcomes, ~np.isin(outcomes, (0, 1)), "1 for a failure and 0 for a survivor")
    _refuse("counts", weights, (weights % 1 != 0) | (weights > 1e15), "whole numbers up to 1e15")
    _refuse("entry_ages", entries, entries > ages, "entry ages that are at most the parts' times")
    kept = weights > 0
    return Records(ages[kept], outcomes[kept] == 1, weights[kept], entries[kept])


def _numbers(name: str, values: ArrayLike, size: int | None) -> Floats:
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked values. Fill them in, or leave those parts out.")
    try:
        array = np.asarray(values)
        # NumPy would turn dates and durations into counts of some unit, and text into numbers.
        if array.dtype.kind not in "biufO" or (array.dtype == bool and name != "failed"):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError(f"{name} must hold plain numbers. Pass one number a part.") from None
    if array.ndim > 1:
        raise ValueError(f"{name} has the shape {array.shape}. Pass a flat array.")
    if size is not None and array.ndim == 1 and len(array) != size:
        raise ValueError(f"{name} has length {len(array)} and times {size}. Make them equal.")
    array = np.atleast_1d(array) if size is None else np.broadcast_to(array, size)
    _refuse(name, array, ~np.isfinite(array) | (array < 0), "finite numbers that are not negative")
    return array


def _refuse(name: str, values: Floats, wrong: NDArray[np.bool_], wanted: str) -> None:
    for index in np.flatnonzero(wrong)[:1]:
        raise ValueError(f"{name}[{index}] is {values[index]:g}. Pass {wanted}.")
