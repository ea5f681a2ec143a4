"""The exam of off-policy evaluation: the target policies, and the grades of their estimates."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from age_env._shared import ByValue, Floats
from baselines.offline._policy import NoisyPolicy


def targets() -> list[NoisyPolicy]:
    """The 15 policies whose risks are to be estimated, always in this order."""
    return [
        NoisyPolicy(mean, slope, noise=0.15)
        for mean in (-1.1, -0.9, -0.75, -0.6, -0.45)
        for slope in (0.0, -0.15, -0.3)
    ]


@dataclass(frozen=True)
class EstimateScore(ByValue, kind="baselines.offline:EstimateScore"):
    """How good an estimator's 15 risks are.

    Attributes:
        error: The mean of |estimate / true risk - 1|.
        rank_correlation: Spearman's, with the true risks. It is 0 if all estimates are equal.
        regret_at_1: The true risk of the target with the least estimate, over that of the best
            target, minus 1. Targets that tie for the least estimate count by their mean.
    """

    error: float
    rank_correlation: float
    regret_at_1: float


def score_estimates(risks: ArrayLike) -> EstimateScore:
    """Grade estimates of the targets' risks, which are minus their expected returns.

    Args:
        risks: One number for each of `targets()`, in their order.
    """
    from scipy.stats import spearmanr  # slow to import, and `dataset` has no need of it

    estimates = _checked(risks)
    truth = np.array([target.risk for target in targets()])
    chosen = estimates == estimates.min()
    return EstimateScore(
        error=float(np.abs(estimates / truth - 1).mean()),
        rank_correlation=0.0 if chosen.all() else float(spearmanr(estimates, truth).statistic),
        regret_at_1=float(truth[chosen].mean() / truth.min() - 1),
    )


def _checked(risks: ArrayLike) -> Floats:
    fix = f"Pass {len(targets())} numbers: one for each of targets(), in their order."
    try:
        estimates = np.asarray(risks, np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"risks must be numbers, got {risks!r:.60}. {fix}") from None
    if estimates.shape != (len(targets()),):
        raise ValueError(f"risks has the shape {estimates.shape}. {fix}")
    if (bad := np.flatnonzero(~np.isfinite(estimates))).size:
        raise ValueError(
            f"risks[{bad[0]}] is NaN or infinite. Check whether the estimator has diverged."
        )
    if (estimates < 0).all():
        warnings.warn(
            "every estimate is negative, and a risk is positive. If these are returns, pass "
            "minus them.",
            stacklevel=3,
        )
    return estimates
