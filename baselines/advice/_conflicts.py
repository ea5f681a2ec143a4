"""Tests of whether the records contradict what the user assumed."""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import betainc, chdtrc

from baselines.advice._records import Records

SIGNIFICANCE = 1e-3
# A very long log rejects any shape but its own, so a smaller difference is let pass.
_SHAPE_MARGIN = 1.1
_SHAPES = (0.05, 100.0)


def shape_conflict(records: Records, shape: float) -> str | None:
    """A likelihood-ratio test of the shape, with the rate left free so that no prior enters."""
    # A failure at age 0 has no density under any shape that wears out.
    seen = records.times > records.entry_ages
    watched = Records(
        records.times[seen], records.failed[seen], records.counts[seen], records.entry_ages[seen]
    )
    if not (failures := watched.failures):
        return None
    unit = watched.times.max()
    failure_ages = watched.times[watched.failed]
    log_ages = np.log(failure_ages) - math.log(unit)
    mean_log = float(np.average(log_ages, weights=watched.counts[watched.failed]))

    def deviance(log_shape: float) -> float:
        trial = math.exp(log_shape)
        exposure = max(watched.exposure(trial, unit), 1e-300)
        return 2 * failures * (math.log(exposure) - log_shape - trial * mean_log)

    best = minimize_scalar(deviance, bounds=np.log(_SHAPES), options={"xatol": 1e-3})
    fitted = math.exp(best.x)
    if chdtrc(1, max(deviance(math.log(shape)) - best.fun, 0)) > SIGNIFICANCE:
        return None
    if 1 / _SHAPE_MARGIN < fitted / shape < _SHAPE_MARGIN:
        return None
    # One or two ages of failure, as from rare inspections, can fit a shape as large as you like.
    if fitted > shape and len(np.unique(failure_ages)) < 3:
        return None
    fix = (
        "Check the shape, and that the log is of one kind of part."
        if fitted > 1
        else "At 1 or less parts do not wear out, and replacing them early cannot pay."
    )
    return (
        f"The log contradicts the shape {shape:g}: it fits a shape of about {fitted:.3g} far "
        f"better, so do not rely on this advice. {fix}"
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
