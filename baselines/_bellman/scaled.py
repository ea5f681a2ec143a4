"""A problem without units, the limits of the solvers, and the way to and from real units."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats, Indices, Menu, checked_menu, require_discounting

LIMITS = {
    "shape": (1.02, 20.0),
    "failure_cost / planned_cost": (1.05, 1e4),
    "prior_c": (0.05, 1e9),
    "discount_rate × typical life": (1e-5, 100.0),
    "min_age / min(typical life, 1 / discount_rate)": (1e-6, 1e6),
}


@dataclass(frozen=True)
class ScaledProblem:
    shape: float
    failure_cost: float
    min_age: float  # in the problem's units
    prior_z: float
    prior_c: float
    log_discount_rate: float
    money: float
    noise: float = 0.0  # σ, by which every age that is set is then perturbed
    menu: Menu | None = None  # the only ages that may be set
    menu_z: float = 0.0  # the z whose typical life is the unit of a menu that ignores the belief

    @classmethod
    def of(cls, problem: Problem, menu: Menu | None = None) -> "ScaledProblem":
        """Strip the units from a problem, or refuse it if it is past the limits."""
        require_discounting(problem)
        rate, life = problem.discount_rate, problem.typical_life
        failure_cost = problem.failure_cost / problem.planned_cost
        min_age = problem.effective_min_age
        values = problem.shape, failure_cost, problem.prior_c, rate * life
        _check_limits(*values, min_age / min(life, 1 / rate))
        prior_z = problem.shape * math.log(rate * life)
        return cls(
            shape=problem.shape,
            failure_cost=failure_cost,
            min_age=min_age,
            prior_z=prior_z,
            prior_c=problem.prior_c,
            log_discount_rate=math.log(rate),
            money=problem.planned_cost,
            menu=checked_menu(menu),
            menu_z=prior_z,
        )

    @property
    def log_min_age(self) -> float:
        return math.log(self.min_age) + self.log_discount_rate

    @property
    def prior(self) -> tuple[Floats, Floats]:
        return np.array([self.prior_z]), np.array([self.prior_c])

    def z(self, b: Floats, c: Floats) -> Floats:
        return np.log(b) - np.log(c) + self.shape * self.log_discount_rate

    def beliefs(self, b: ArrayLike, c: ArrayLike, *more: ArrayLike) -> tuple[tuple, list[Floats]]:
        """As `flat_beliefs`, with z in place of b."""
        shape, (flat_b, flat_c, *rest) = flat_beliefs(b, c, *more)
        return shape, [self.z(flat_b, flat_c), flat_c, *rest]

    def b(self, z: Floats, c: Floats) -> Floats:
        return c * np.exp(z - self.shape * self.log_discount_rate)

    def log_age(self, age: Floats) -> Floats:
        """Ages below the least one are raised to it, as in the environments."""
        return np.log(np.maximum(checked_ages(age), self.min_age)) + self.log_discount_rate

    def age(self, log_age: Floats) -> Floats:
        return self.min_age * np.exp(log_age - self.log_min_age)

    def menu_log_ages(self, menu: Menu, z: Floats, actions: Indices) -> Floats:
        ages = math.exp(self.log_min_age) + self._menu_unit(menu, z) * menu.ratios[actions]
        return np.log(np.where(ages < -math.log(menu.tail), ages, np.inf))

    def menu_actions(self, menu: Menu, z: Floats, log_age: Floats) -> Indices:
        """The first action whose age is not below each of these."""
        ratios = (np.exp(log_age - 1e-12) - math.exp(self.log_min_age)) / self._menu_unit(menu, z)
        return menu.ratios[:-1].searchsorted(ratios)

    def _menu_unit(self, menu: Menu, z: Floats) -> Floats:
        return np.exp((z if menu.follows_belief else np.full_like(z, self.menu_z)) / self.shape)


def _check_limits(*values: float) -> None:
    for (name, (least, most)), value in zip(LIMITS.items(), values, strict=True):
        if not least * (1 - 1e-9) <= value <= most * (1 + 1e-9):
            raise ValueError(
                f"{name} is {value:g}, past the solver's limits of {least:g} to {most:g}. "
                "Choose a problem within them."
            )


def checked_ages(ages: Floats) -> Floats:
    if np.isnan(ages).any():
        raise ValueError("age is NaN. Pass a number, or inf to replace only at failure.")
    return ages


def flat_beliefs(b: ArrayLike, c: ArrayLike, *more: ArrayLike) -> tuple[tuple, list[Floats]]:
    """Check and broadcast a user's beliefs. Returns their shape and the flat arrays."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(x, dtype=float) for x in (b, c, *more)))
    except (TypeError, ValueError) as error:
        raise ValueError(f"pass numbers, or arrays that broadcast together: {error}") from None
    for name, array in zip("bc", arrays, strict=False):
        bad = ~((array > 0) & (array < np.inf))
        if bad.any():
            raise ValueError(f"{name} must be positive and finite, got {array[bad].flat[0]}.")
    return arrays[0].shape, [array.ravel() for array in arrays]
