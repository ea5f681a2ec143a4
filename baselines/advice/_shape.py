"""The Weibull shape that fits the records, with the rate left free so that no prior enters."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import chdtri

from baselines.advice._records import Records

_LEAST, _MOST = 0.01, 1000.0


@dataclass(frozen=True)
class ShapeFit:
    """`deviance` is twice the log-likelihood that a shape loses to the best one.

    `interval` is the 95% profile-likelihood interval, with 0 or inf for an end that is open.
    """

    shape: float
    interval: tuple[float, float]
    deviance: Callable[[float], float]
    failure_ages: int

    def denies_wear_out(self, assumed: float) -> bool:
        """Whether a shape of 1 is not ruled out, and fits better than the one assumed."""
        return self.interval[0] <= 1 and self.deviance(1) < self.deviance(assumed)


def fit_shape(records: Records) -> ShapeFit | None:
    """None if no part failed before the greatest age seen: no shape then fits best."""
    # A failure at age 0 has no density under any shape that wears out.
    seen = records.times > records.entry_ages
    watched = Records(
        records.times[seen], records.failed[seen], records.counts[seen], records.entry_ages[seen]
    )
    failure_ages, unit = watched.times[watched.failed], watched.times.max(initial=0)
    if not (failure_ages < unit).any():
        return None
    failures, log_ages = watched.failures, np.log(failure_ages) - math.log(unit)
    mean_log = float(np.average(log_ages, weights=watched.counts[watched.failed]))

    @cache
    def loss(log_shape: float) -> float:
        trial = math.exp(log_shape)
        exposure = max(watched.exposure(trial, unit), 1e-300)
        return 2 * failures * (math.log(exposure) - log_shape - trial * mean_log)

    least, most = math.log(_LEAST), math.log(_MOST)
    best = minimize_scalar(loss, bounds=(least, most), options={"xatol": 1e-5})

    def margin(log_shape: float) -> float:
        # The root of the deviance is nearly straight, so few passes over a long log find the end.
        return math.sqrt(max(loss(log_shape) - best.fun, 0)) - math.sqrt(chdtri(1, 0.05))

    def end(limit: float, otherwise: float) -> float:
        return (
            math.exp(brentq(margin, best.x, limit, xtol=1e-5)) if margin(limit) > 0 else otherwise
        )

    return ShapeFit(
        shape=math.exp(best.x),
        interval=(end(least, 0), end(most, math.inf)),
        deviance=lambda shape: max(loss(math.log(shape)) - best.fun, 0),
        failure_ages=len(np.unique(failure_ages)),
    )
