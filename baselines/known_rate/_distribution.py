"""One view of SciPy's classic and newer distributions, checked to be a lifetime."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from age_env._shared import Floats

_EXAMPLE = "Pass one such as scipy.stats.gamma(3, scale=2)."


@dataclass(frozen=True)
class Lifetime:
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
