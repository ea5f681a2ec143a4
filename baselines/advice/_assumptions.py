"""The shape that fits the records, and whether they contradict what the user assumed."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.special import betainc, chdtrc, chdtri

from age_env import Problem
from baselines.advice._records import Records

_LEAST, _MOST = 0.01, 1000.0
SIGNIFICANCE = 1e-3
# A very long log rejects any shape but its own, so a smaller difference is let pass.
_SHAPE_MARGIN = 1.1
_IN_A_YEAR = {"years": 1, "months": 12, "weeks": 52.18, "days": 365.25, "hours": 8766}
_IN_A_YEAR |= {"minutes": 8766 * 60, "seconds": 8766 * 3600}
# The discount rates that someone might mean: over a year, or else over a typical life.
_YEARLY, _LIFELONG = (0.005, 1.0), (1e-4, 3.0)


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
    """The rate is left free, so no prior enters. None if no part failed before the greatest age."""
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


def shape_conflict(fit: ShapeFit | None, shape: float) -> str | None:
    """A likelihood-ratio test of the shape, or else the lack of any sign of wear-out."""
    if fit is None:
        return None
    rejected = chdtrc(1, fit.deviance(shape)) <= SIGNIFICANCE
    close = 1 / _SHAPE_MARGIN < fit.shape / shape < _SHAPE_MARGIN
    # One or two ages of failure, as from rare inspections, can fit a shape as large as you like.
    if rejected and not close and (fit.shape < shape or fit.failure_ages > 2):
        fix = (
            "Check the shape, and that the log is of one kind of part."
            if fit.interval[0] > 1
            else "At 1 or less parts do not wear out, and replacing them early cannot pay."
        )
        return (
            f"The log contradicts the shape {shape:g}: it fits a shape of about {fit.shape:.3g} "
            f"far better, so do not rely on this advice. {fix}"
        )
    if fit.denies_wear_out(shape):
        return (
            f"The log shows no wear-out: it fits a shape of 1, at which replacing early never "
            f"pays, better than {shape:g}. Rely on this advice only if you know the shape."
        )
    return None


def rate_conflict(problem: Problem, unit: str | None) -> str | None:
    """Whether the discount rate looks like one for another unit of time."""
    rate = problem.discount_rate
    if unit in _IN_A_YEAR:
        periods, span, (least, most) = _IN_A_YEAR[unit], "a year", _YEARLY
        fix = f"In {unit}, 8% a year is {0.077 / periods:.2g}."
    else:
        periods, span, (least, most) = problem.typical_life, "over a typical life", _LIFELONG
        fix = "Divide a yearly rate by how many of the log's units a part runs in a year."
    if least <= rate * periods <= most:
        return None
    percent = 100 * rate * periods
    return (
        f"The discount rate {rate:g} looks like one for another unit of time: it comes to "
        f"{percent:.{0 if percent > 1 else 3}f}% {span}. {fix}"
    )


def life_conflict(
    records: Records, shape: float, typical_life: float, prior_c: float
) -> str | None:
    """Whether the prior makes so few or so many failures unlikely. A wrong unit does that."""
    exposure, failures = records.exposure(shape, typical_life), records.failures
    if exposure == 0:
        return None
    # Under the prior, the number of failures in this exposure is negative binomial.
    so_few = betainc(prior_c, failures + 1, 1 / (1 + exposure / prior_c))
    so_many = betainc(failures, prior_c, 1 / (1 + prior_c / exposure)) if failures else 1.0
    if min(so_few, so_many) > SIGNIFICANCE / 2:
        return None
    return (
        f"The log contradicts the typical life {typical_life:g}: its parts last far "
        f"{'longer' if so_few < so_many else 'less long'}. Check that the typical life and the "
        "discount rate are in the log's unit of time."
    )
