"""The parameters of a replacement problem, and the named scenarios."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from types import MappingProxyType
from typing import Any

import numpy as np

from age_env._checks import finite_number, non_negative_number, positive_number
from age_env._ops import Floats, Indices, Mask
from age_env._pickles import ByValue


@dataclass(frozen=True)
class Problem(ByValue, kind="age_env:Problem"):
    """A part with P(life > y) = exp(-rate * y**shape), where the rate is unknown.

    Attributes:
        shape: The known Weibull shape k, above 1.
        planned_cost: The cost of replacing a working part.
        failure_cost: The cost of replacing a failed part, above `planned_cost`.
        discount_rate: A cost at time t counts exp(-discount_rate * t) times.
            Only a finite horizon allows 0.
        prior_b: The rate parameter of the Gamma prior on the rate.
        prior_c: Its shape parameter: how many failures the prior is worth.
        min_age: The least age that can be set. None means 1% of the smaller of the typical
            life and 1 / discount_rate; `effective_min_age` holds the number in force.
    """

    shape: float = 4.0
    planned_cost: float = 1.0
    failure_cost: float = 10.0
    discount_rate: float = 0.1
    prior_b: float = 0.25
    prior_c: float = 0.25
    min_age: float | None = None

    def __post_init__(self) -> None:
        checks = {"shape": finite_number, "discount_rate": non_negative_number}
        for field in fields(self):
            value = getattr(self, field.name)
            if field.name != "min_age" or value is not None:
                check = checks.get(field.name, positive_number)
                object.__setattr__(self, field.name, check(field.name, value))
        if self.shape <= 1:
            raise ValueError(
                f"shape must be above 1, got {self.shape:g}: a part that does not wear out is "
                "never worth replacing early. Pass a shape such as 2."
            )
        if self.failure_cost <= self.planned_cost:
            raise ValueError(
                f"failure_cost ({self.failure_cost:g}) must be above planned_cost "
                f"({self.planned_cost:g}). Raise failure_cost or lower planned_cost."
            )

    @property
    def typical_life(self) -> float:
        """(prior_b / prior_c) ** (1 / shape): the Weibull scale at the prior's mean rate."""
        return self.prior_b ** (1 / self.shape) / self.prior_c ** (1 / self.shape)

    @property
    def effective_min_age(self) -> float:
        """`min_age`, or its default where that is None."""
        if self.min_age is not None:
            return self.min_age
        if self.discount_rate == 0:
            return 0.01 * self.typical_life
        return 0.01 * min(self.typical_life, 1 / self.discount_rate)


@dataclass(frozen=True, eq=False)
class Problems(ByValue, kind="age_env:Problems"):
    """The fields of `Problem` as arrays. `problems[row]` is that row's `Problem`."""

    shape: Floats
    planned_cost: Floats
    failure_cost: Floats
    discount_rate: Floats
    prior_b: Floats
    prior_c: Floats
    effective_min_age: Floats

    @classmethod
    def of(cls, parts: Iterable["Problem | Problems"]) -> "Problems":
        """All these in turn."""
        names = [field.name for field in fields(cls)]
        return cls(*np.column_stack([[getattr(part, name) for name in names] for part in parts]))

    def __len__(self) -> int:
        return len(self.shape)

    def __getitem__(self, row: int) -> Problem:
        return Problem(*(float(field[row]) for field in vars(self).values()))

    def groups(self, rows: Indices) -> Iterator[tuple[Problem, Indices]]:
        """Each distinct problem among these rows, with the places in `rows` that have it."""
        table = np.column_stack(list(vars(self).values()))[rows]
        _, which, counts = np.unique(table, return_inverse=True, return_counts=True, axis=0)
        for places in np.split(np.argsort(which.ravel(), kind="stable"), counts.cumsum())[:-1]:
            yield self[rows[places[0]]], places

    @property
    def typical_life(self) -> Floats:
        return (self.prior_b / self.prior_c) ** (1 / self.shape)


SCENARIOS: Mapping[str, Problem] = MappingProxyType(
    {
        "default": Problem(),
        "informed": Problem(shape=3, prior_b=5, prior_c=5),
        "vague": Problem(shape=5, prior_b=0.1, prior_c=0.1),
        "cheap_failure": Problem(shape=1.5, failure_cost=3, prior_b=1, prior_c=1),
        "costly_failure": Problem(shape=3, failure_cost=100, prior_b=0.5, prior_c=0.5),
        "patient": Problem(discount_rate=0.01),
        "explore": Problem(failure_cost=50, discount_rate=0.05, prior_b=0.05, prior_c=0.05),
        "bold": Problem(shape=5, failure_cost=5, prior_b=0.05, prior_c=0.05),
    }
)

PROBLEM_FIELDS = tuple(field.name for field in fields(Problem))
_FLOAT32_SLACK = 2e-6


class UnknownArgumentError(TypeError, ValueError):
    """Also Python's own error for a wrong keyword, which libraries catch to retry without it."""


def choose_problem(
    problem: Problem | Mapping[str, Any] | None = None, scenario: str | None = None, **changes: Any
) -> Problem:
    """Start from a problem, a scenario or the defaults, and change the given fields."""
    if problem is not None and scenario is not None:
        raise ValueError("problem and scenario were both given. Pass only one of them.")
    if scenario is not None:
        if not isinstance(scenario, str) or scenario not in SCENARIOS:
            raise ValueError(f"unknown scenario {scenario!r}. Choose from {', '.join(SCENARIOS)}.")
        problem = SCENARIOS[scenario]
    if isinstance(problem, Mapping):  # what a Problem in a spec becomes in JSON
        changes, problem = {**problem, **changes}, None
    for name in changes:
        if name not in PROBLEM_FIELDS:
            raise UnknownArgumentError(
                f"unknown argument {name!r}: __init__() got an unexpected keyword argument "
                f"{name!r}. A problem's fields are {', '.join(PROBLEM_FIELDS)}."
            )
    return replace(Problem() if problem is None else require_problem(problem), **changes)


def whole_failures(problem: Problem, c: Floats) -> tuple[Floats, Mask]:
    """c, moved to prior_c plus a whole number where float32 just missed that, and where it was."""
    whole = problem.prior_c + np.maximum(np.rint(c - problem.prior_c), 0)
    near = np.abs(c - whole) < _FLOAT32_SLACK * whole
    return np.where(near, whole, c), near


def require_problem(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem must be a Problem, got {problem!r}. Pass Problem(...) or SCENARIOS[name]."
        )
    return problem


def require_discounting(problem: Problem) -> None:
    if require_problem(problem).discount_rate == 0:
        raise ValueError(
            "discount_rate is 0, so the risk over an infinite horizon is infinite. Pass a positive "
            "discount_rate, or use AgeReplacementHorizon-v0 and solve_horizon."
        )
