"""The one loop over finer grids, and the one way to say that a solver missed its tolerance."""

import sys
import traceback
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Generic, TypeVar

from age_env._shared import notice, positive_number, require_within

# For each thing that a solver watches: its estimated error, and the error allowed.
Errors = dict[str, tuple[float, float]]
_Grid = TypeVar("_Grid")
_Table = TypeVar("_Table")


class AccuracyWarning(UserWarning):
    """A solver stopped at one of its limits before it reached the tolerance."""


class Refinement(ABC, Generic[_Grid, _Table]):
    """A subclass says how wrong a table is, and which grid to try next."""

    table: _Table
    errors: Errors

    def refine(self, grid: _Grid | None, solve: Callable[[_Grid, _Table | None], _Table]) -> None:
        """Set `table` to `solve(grid, coarser table)` until it is good enough, or grids run out."""
        notice("oracle")  # every exact value of a policy, the best one included, comes from here
        coarse = None
        while grid is not None:
            self.table = solve(grid, coarse)
            self.errors, coarse = self.estimate(coarse), self.table
            grid = None if self.converged else self.finer()

    @property
    def converged(self) -> bool:
        return all(error <= allowed for error, allowed in self.errors.values())

    @abstractmethod
    def estimate(self, coarse: _Table | None) -> Errors: ...

    @abstractmethod
    def finer(self) -> _Grid | None: ...


def warn_of_misses(errors: Errors, fix: str) -> None:
    misses = [
        f"{what} is {error:.1e}, not the tolerance of {allowed:g}"
        for what, (error, allowed) in errors.items()
        if not error <= allowed
    ]
    if misses:
        stack = traceback.walk_stack(sys._getframe())
        ours = [frame.f_globals.get("__name__", "").startswith("baselines.") for frame, _ in stack]
        message = f"the accuracy was not reached: {'; '.join(misses)}. {fix}"
        warnings.warn(message, AccuracyWarning, stacklevel=[*ours, False].index(False) + 1)


def checked_tolerance(tolerance: object, least: float = 1e-9, most: float = 1e-2) -> float:
    value = positive_number("tolerance", tolerance)
    require_within("tolerance", value, (least, most), "Pass one within them.")
    return value
