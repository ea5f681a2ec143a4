"""The globally optimal age for any continuous lifetime distribution.

With F = 1 - S the chance of having failed, I(a) = ∫[0, a] exp(-αx) S and
J(a) = exp(-αa) F(a) + α ∫[0, a] exp(-αx) F, the risk of the age a is

    R(a) = (c1 exp(-αa) S(a) + c2 J(a)) / (α I(a)),

and it rises where (c2 - c1) (hazard(a) I(a) - J(a)) > c1. Neither integral needs the density,
which may be infinite. Panels are halved until a polynomial fits both integrands on each, which
brings out every feature of F. Each turn of R from falling to rising between two nodes is then
narrowed by bisection, and the lowest is compared with replacing only at failure.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from age_env._shared import Floats

_EXAMPLE = "Pass one such as scipy.stats.gamma(3, scale=2)."
_DEGREE = 16
_TOLERANCE = 1e-13
_MAX_PANELS = 200_000
# Ages whose discounted chance of being reached is below this count as never.
_NEGLIGIBLE = 1e-300
# Below this, a survival function may be no more than the rounding error of 1 - cdf.
_FAR_TAIL = 1e-9
# Risks this close are equal as far as the integrals can tell.
_TIE = 1e-11

# The nodes include both ends, so that no step in F can hide between two panels.
_NODES = chebyshev.chebpts2(_DEGREE + 1)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _DEGREE))
_TO_INTEGRALS = chebyshev.chebval(_NODES, chebyshev.chebint(_TO_SERIES, lbnd=-1)) / 2
_TO_INTEGRALS[:, 0] = 0


@dataclass(frozen=True)
class Lifetime:
    """One view of SciPy's classic and newer distributions."""

    distribution: Any
    lowest: float
    highest: float
    median: float

    def failed(self, age: Floats) -> Floats:
        return _probability(self.distribution.cdf(age), age)

    def alive(self, age: Floats) -> Floats:
        survival = getattr(self.distribution, "sf", None) or self.distribution.ccdf
        return _probability(survival(age), age)

    def density(self, age: Floats) -> Floats:
        return np.asarray(self.distribution.pdf(age), dtype=float)


def _probability(values: Floats, age: Floats) -> Floats:
    if np.isnan(values).any():
        bad = np.asarray(age)[np.isnan(values)].flat[0]
        raise ValueError(f"the distribution's cdf is NaN at age {bad:g}. Check its parameters.")
    return np.clip(values, 0, 1)


def lifetime_of(distribution: Any) -> Lifetime:
    kinds = [kind.__name__ for kind in type(distribution).__mro__]
    if any("discrete" in kind.lower() for kind in kinds):
        raise ValueError(f"the distribution must be continuous, not discrete. {_EXAMPLE}")
    if not all(hasattr(distribution, name) for name in ("support", "median", "cdf", "pdf")):
        raise ValueError(f"expected a SciPy distribution, got {distribution!r:.60}. {_EXAMPLE}")
    try:
        lowest, highest = distribution.support()
    except TypeError:
        raise ValueError(f"the distribution has no parameters yet. {_EXAMPLE}") from None
    if np.size(lowest) != 1:
        raise ValueError("the distribution has array parameters. Solve one at a time.")
    lowest, highest = np.asarray(lowest).item(), np.asarray(highest).item()
    if not lowest < highest:
        raise ValueError("the distribution's parameters are not valid. Check its shape and scale.")
    median = np.asarray(distribution.median()).item()
    # A distribution cut at 0 can start a rounding error below it.
    if lowest < 0 and not -lowest < 1e-14 * median:
        raise ValueError(
            f"the distribution allows negative lifetimes: its support starts at {lowest:g}. "
            "Shift it, or cut it at 0 as scipy.stats.truncnorm can."
        )
    return Lifetime(distribution, max(float(lowest), 0.0), float(highest), float(median))


class _Curve(NamedTuple):
    """S, F, I and α ∫ exp(-αx) F at some ages."""

    age: Floats
    alive: Floats
    failed: Floats
    uptime: Floats
    lost: Floats

    def at(self, index: object) -> "_Curve":
        return _Curve(*(column[index] for column in self))  # type: ignore[call-overload]


@dataclass(frozen=True)
class Replacement:
    lifetime: Lifetime
    planned_cost: float
    failure_cost: float
    discount_rate: float

    def optimum(self) -> tuple[float, float]:
        """The best age and its risk."""
        curve = self._resolved_curve()
        risks = self._risk(curve)
        never = float(self._risk(curve.at(-1)._replace(alive=np.zeros(()))))
        rising = self._rising(curve.at(slice(self._trusted_nodes(curve))))
        turns = np.flatnonzero(~rising[:-1] & rising[1:])
        # J and I both grow with the age, which bounds the risk between two nodes from below.
        floor = risks[turns] * (curve.uptime[turns] / curve.uptime[turns + 1])
        floor -= self.planned_cost * (1 - curve.uptime[turns] / curve.uptime[turns + 1])
        turns = turns[~(floor > risks.min() * (1 + _TIE))]

        age, risk = np.inf, never
        if turns.size:
            ages, minima = self._narrow(curve.at(turns), curve.age[turns + 1])
            # If R is still rising at the end, a minimum beats `never` by however little.
            if minima.min() < never * (1 + _TIE if rising[-1] else 1 - _TIE):
                age, risk = ages[minima.argmin()], minima.min()
        if risks.min() < risk * (1 - 100 * _TIE):  # a rise too narrow for the density to show
            age, risk = curve.age[risks.argmin()], risks.min()
        return float(age), float(risk)

    def _failures(self, curve: _Curve) -> Floats:
        return np.exp(-self.discount_rate * curve.age) * curve.failed + curve.lost

    def _stage_cost(self, curve: _Curve) -> Floats:
        reached = np.exp(-self.discount_rate * curve.age) * curve.alive
        return self.planned_cost * reached + self.failure_cost * self._failures(curve)

    def _risk(self, curve: _Curve) -> Floats:
        return self._stage_cost(curve) / (self.discount_rate * curve.uptime)

    def _rising(self, curve: _Curve) -> NDArray[np.bool_]:
        hazard = self.lifetime.density(curve.age) / curve.alive
        target = self.planned_cost / (self.failure_cost - self.planned_cost)
        return (hazard * curve.uptime - self._failures(curve) > target) | (curve.alive == 0)

    def _trusted_nodes(self, curve: _Curve) -> int:
        """How many nodes come before the survival function parts from the density."""
        hazard = self.lifetime.density(curve.age) / curve.alive
        mean = -np.diff(np.log(curve.alive)) / np.diff(curve.age)
        agree = (mean > 0.99 * np.minimum(hazard[:-1], hazard[1:])) & (
            mean < 1.01 * np.maximum(hazard[:-1], hazard[1:])
        )
        # Rounding can agree by chance, so a survival that is just 1 - cdf is never believed there.
        agree &= (curve.alive != 1 - curve.failed)[1:]
        doubtful = (curve.alive[1:] < _FAR_TAIL) & ~(agree & (curve.alive[1:] > _NEGLIGIBLE))
        return int(doubtful.argmax()) + 1 if doubtful.any() else curve.age.size

    def _narrow(self, low: _Curve, high: Floats) -> tuple[Floats, Floats]:
        """Bisect down to neighbouring floats. Return the ages and their risks."""
        while True:
            middle = low.age + (high - low.age) / 2
            if not ((low.age < middle) & (middle < high)).any():
                break
            trial = self._advance(low, middle)
            rising = self._rising(trial)
            high = np.where(rising, middle, high)
            low = _Curve(*np.where(rising, low, trial))
        # The upper float is the exact start of a shifted support, but may be past a jump in R.
        below, above = self._risk(low), self._risk(self._advance(low, high))
        upper = above <= below * (1 + _TIE)
        return np.where(upper, high, low.age), np.where(upper, above, below)

    def _advance(self, start: _Curve, age: Floats) -> _Curve:
        end = self._panels(start.age, age)[0].at(np.s_[:, -1])
        return end._replace(uptime=start.uptime + end.uptime, lost=start.lost + end.lost)

    def _panels(self, left: Floats, right: Floats) -> tuple[_Curve, Floats]:
        """The curve at each panel's nodes, integrated from its left end, and both errors."""
        width = (right - left)[:, None]
        age = left[:, None] + width * (_NODES + 1) / 2
        age[:, -1] = right
        alive, failed = self.lifetime.alive(age), self.lifetime.failed(age)
        weight = width * np.exp(-self.discount_rate * age)
        integrands = np.stack([weight * alive, self.discount_rate * weight * failed])
        errors = np.abs(integrands @ _TO_SERIES[-2:].T).sum(axis=-1)
        return _Curve(age, alive, failed, *(integrands @ _TO_INTEGRALS)), errors

    def _resolved_curve(self) -> _Curve:
        edges = self._first_edges()
        left, right = edges[:-1], edges[1:]
        panels, errors = self._panels(left, right)
        while left.size <= _MAX_PANELS:
            curve = panels._replace(uptime=_chained(panels.uptime), lost=_chained(panels.lost))
            ends = curve.at(np.s_[:, -1])
            # No age with less uptime than this can be optimal.
            least_uptime = ends.uptime[-1] * self.planned_cost / self.failure_cost
            rough = (errors[0] > _TOLERANCE * np.maximum(ends.uptime, least_uptime)) | (
                errors[1] > _TOLERANCE * self._stage_cost(ends) / self.failure_cost + _NEGLIGIBLE
            )
            middle = left + (right - left) / 2
            rough &= (left < middle) & (middle < right)
            if not rough.any():
                distinct = np.unique(curve.age, return_index=True)[1][1:]  # without the age 0
                return _Curve(*(column.ravel()[distinct] for column in curve))
            halves, new_errors = self._panels(
                np.r_[left[rough], middle[rough]], np.r_[middle[rough], right[rough]]
            )
            joined = _Curve(*np.concatenate([panels.at(~rough), halves], axis=1))
            order = joined.age[:, 0].argsort()
            panels, errors = joined.at(order), np.c_[errors[:, ~rough], new_errors][:, order]
            left, right = panels.age[:, 0], panels.age[:, -1]
        raise ValueError(
            f"the distribution's cdf is too rough to integrate in {_MAX_PANELS:,} pieces. "
            "Pass a smoother one, such as a histogram with fewer bins."
        )

    def _first_edges(self) -> Floats:
        """Panels that double in width, from the start of the support until nothing is left."""
        life = self.lifetime
        end = min(life.highest, -np.log(_NEGLIGIBLE) / self.discount_rate, 1e308)
        width = np.fmin(life.median - life.lowest, 1 / self.discount_rate)
        width = max(width, _NEGLIGIBLE, 4 * np.spacing(life.lowest))
        edges = [0.0, life.lowest, *(life.lowest + width / 2.0 ** np.arange(12, 0, -1))]
        before = 1.0
        while edges[-1] < end and before > _NEGLIGIBLE:
            age = min(life.lowest + width, end)
            alive = life.alive(np.array([age])).item()
            if before < _FAR_TAIL and alive >= before:
                break
            edges.append(age)
            before, width = alive, 2 * width
        return np.unique(np.minimum(edges, end))


def _chained(integrals: Floats) -> Floats:
    """Turn integrals from the left end of each panel into integrals from 0."""
    return integrals + np.r_[0, np.cumsum(integrals[:-1, -1])][:, None]
