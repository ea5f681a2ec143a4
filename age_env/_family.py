"""The problems of `AgeReplacementFamily-v0`, and a batch's problems when each row has its own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from age_env._ops import Floats
from age_env._problem import Problem

FAMILY_RANGES = {
    "shape": (1.5, 8.0),
    "failure_cost": (3.0, 100.0),
    "discount_rate": (0.02, 0.5),
    "prior_c": (0.05, 2.0),  # and prior_b, which equals it
}
_PLANNED_COST, _MIN_AGE = 1.0, 0.01
_LOG_LOW, _LOG_HIGH = np.log(list(FAMILY_RANGES.values())).T


@dataclass(frozen=True, eq=False)
class Problems:
    """The fields of `Problem` as arrays. `problems[row]` is that row's `Problem`."""

    shape: Floats
    planned_cost: Floats
    failure_cost: Floats
    discount_rate: Floats
    prior_b: Floats
    prior_c: Floats
    effective_min_age: Floats

    def __len__(self) -> int:
        return len(self.shape)

    def __getitem__(self, row: int) -> Problem:
        return Problem(*(float(field[row]) for field in vars(self).values()))

    @property
    def typical_life(self) -> Floats:
        return (self.prior_b / self.prior_c) ** (1 / self.shape)

    def replacing(self, rows: NDArray[np.intp], others: "Problems") -> "Problems":
        fields = np.array(list(vars(self).values()))
        fields[:, rows] = list(vars(others).values())
        return Problems(*fields)


def draw_problems(random: np.random.Generator, size: int) -> Problems:
    """Each takes four uniform numbers, in the order of `FAMILY_RANGES`."""
    logs = _LOG_LOW + (_LOG_HIGH - _LOG_LOW) * random.random((size, len(FAMILY_RANGES)))
    shape, failure_cost, discount_rate, prior = np.exp(logs.T, order="C")
    planned_cost, min_age = np.full(size, _PLANNED_COST), np.full(size, _MIN_AGE)
    return Problems(shape, planned_cost, failure_cost, discount_rate, prior, prior, min_age)


def family_corners() -> list[Problem]:
    """The drawn problems with the shortest and the longest episodes, for checking arguments."""
    shape = FAMILY_RANGES["shape"][1]
    rates = FAMILY_RANGES["discount_rate"]
    return [Problem(shape=shape, discount_rate=rate, min_age=_MIN_AGE) for rate in rates]
