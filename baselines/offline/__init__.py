"""Offline RL and off-policy evaluation, with an exact ground truth.

`dataset` makes logged episodes of the normalized id on the `default` scenario, from a seed.
`BEHAVIOURS` holds the policies that play them. `targets` gives 15 policies whose risks an
off-policy estimator is to find from such data, and `score_estimates` grades its answers.
"""

from baselines.offline._datasets import BEHAVIOURS, MAX_STEPS, dataset  # noqa: F401
from baselines.offline._estimates import EstimateScore, score_estimates, targets
from baselines.offline._policy import NoisyPolicy

__all__ = ["BEHAVIOURS", "EstimateScore", "NoisyPolicy", "dataset", "score_estimates", "targets"]
