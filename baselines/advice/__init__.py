"""The age at which to replace the next part, given the lifetimes seen so far.

The prior is Gamma with c = prior_c and b = prior_c * typical_life**shape. Each part adds
time**shape - entry_age**shape to b, and each failure adds 1 to c (Fox's equation 10). The advice
is the optimal policy's first age from that posterior.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import ByValue, positive_number
from baselines.advice._assumptions import fit_shape, life_conflict, rate_conflict, shape_conflict
from baselines.advice._costs import Verdict, excess_cost, good_ages, run_to_failure_risk, verdict
from baselines.advice._posterior import (
    TOLERANCE,
    ages_at_shapes,
    life_quantile,
    posterior,
    solution,
)
from baselines.advice._records import checked_records
from baselines.oracle import AccuracyWarning, Oracle

__all__ = ["Advice", "advise"]


@dataclass(frozen=True)
class Advice(ByValue, kind="baselines.advice:Advice"):
    """Ages and lives are in the unit of the times, and risks in the unit of the costs.

    Attributes:
        age: When to replace the next part if it still works. inf means never.
        risk: The expected discounted cost of all replacements from a new part on, when each age
            is set optimally.
        error: The estimated relative error of `risk`.
        verdict: "run_to_failure" if `age` is inf; "flat" if the saving is under 5% or
            `good_ages` spans more than a factor of 3; else "replace".
        good_ages: The range of ages that add at most 1% to the next part's share of the risk.
        run_to_failure_risk: The risk if no part is ever replaced early.
        saving: 1 - risk / run_to_failure_risk.
        b, c: The posterior.
        typical_life: (b / c) ** (1 / shape).
        typical_life_interval: The central 95% credible interval of rate ** (-1 / shape).
        failures, survivors: The numbers of parts.
        warnings: Where the records put the shape, the typical life or the discount rate in doubt.
        problem: The problem whose prior is this posterior.
        oracle: Its solution.
        fitted_shape: The shape of greatest likelihood. None, like the next two, if no part failed
            before the greatest age seen.
        shape_interval: Its 95% profile-likelihood interval.
        ages_at_shape_interval: The advice if the shape were at either end, within the solver's
            limits. It is inf at a shape of 1 or less.
        no_wear_out: Whether that interval reaches down to 1, and 1 fits better than `shape`.
    """

    age: float
    risk: float
    error: float
    verdict: Verdict
    good_ages: tuple[float, float]
    run_to_failure_risk: float
    saving: float
    b: float
    c: float
    typical_life: float
    typical_life_interval: tuple[float, float]
    failures: int
    survivors: int
    warnings: Sequence[str]
    problem: Problem
    oracle: Oracle = field(repr=False, compare=False)
    fitted_shape: float | None = None
    shape_interval: tuple[float, float] | None = None
    ages_at_shape_interval: tuple[float, float] | None = None
    no_wear_out: bool = False


def advise(
    times: ArrayLike,
    failed: ArrayLike,
    *,
    shape: float,
    typical_life: float,
    planned_cost: float,
    failure_cost: float,
    discount_rate: float,
    prior_c: float = 1.0,
    counts: ArrayLike | None = None,
    entry_ages: ArrayLike | None = None,
    min_age: float | None = None,
    unit: str | None = None,
) -> Advice:
    """Update the prior with these parts and solve from the posterior.

    Args:
        times: Each part's age when it failed, was removed or was last seen working.
        failed: 1 or True for a failure, 0 or False for a survivor.
        typical_life: The prior guess of the age by which 63% of parts fail.
        prior_c: How many failures that guess is worth.
        counts: How many parts each element stands for.
        entry_ages: Each part's age when records began.
        unit: That of the times, such as "hours". It only serves to check the discount rate.

    The other arguments are those of `Problem`. Each of `Advice.warnings` is also issued as a
    UserWarning.
    """
    if (shape := positive_number("shape", shape)) <= 1:
        raise ValueError(
            f"shape {shape:g} means that parts do not wear out, so replacing early never pays. "
            "Run every part to failure."
        )
    typical_life = positive_number("typical_life", typical_life)
    assumed = Problem(
        shape=shape,
        planned_cost=planned_cost,
        failure_cost=failure_cost,
        discount_rate=positive_number("discount_rate", discount_rate),
        prior_c=prior_c,
        min_age=min_age,
    )
    records = checked_records(times, failed, counts, entry_ages)
    problem = posterior(assumed, typical_life, records)
    b, c = problem.prior_b, problem.prior_c
    oracle = solution(problem)
    if oracle.error > TOLERANCE:
        message = f"the risk is only good to a relative error of about {oracle.error:.1g}."
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    age, risk = float(oracle.age(b, c)), float(oracle.risk(b, c))
    # Where the two policies are one, their risks differ by rounding alone.
    never_early = max(run_to_failure_risk(problem), risk)
    saving = 1 - risk / never_early
    excess = partial(excess_cost, problem, risk, partial(oracle.action_risk, b, c))
    near_best = good_ages(problem, age, excess)
    fit = fit_shape(records)
    end_ages = ages_at_shapes(fit.interval, assumed, typical_life, records) if fit else None
    conflicts = (
        shape_conflict(fit, shape),
        life_conflict(records, problem.shape, typical_life, assumed.prior_c),
        rate_conflict(problem, unit),
    )
    messages = tuple(filter(None, conflicts))
    for message in messages:
        warnings.warn(message, stacklevel=2)
    return Advice(
        age=age,
        risk=risk,
        error=float(oracle.error),
        verdict=verdict(age, saving, near_best),
        good_ages=near_best,
        run_to_failure_risk=never_early,
        saving=saving,
        b=b,
        c=c,
        typical_life=problem.typical_life,
        typical_life_interval=(life_quantile(problem, 0.025), life_quantile(problem, 0.975)),
        failures=records.failures,
        survivors=records.survivors,
        warnings=messages,
        problem=problem,
        oracle=oracle,
        fitted_shape=fit.shape if fit else None,
        shape_interval=fit.interval if fit else None,
        ages_at_shape_interval=end_ages,
        no_wear_out=fit is not None and fit.denies_wear_out(shape),
    )
