"""Three estimators of the 15 targets' risks from one dataset, graded against the exact risks.

python examples/off_policy_evaluation.py [DATASET]
"""

import sys

import numpy as np
from numpy.polynomial.legendre import legvander3d

from baselines.offline import dataset, score_estimates, targets


def by_episode(data, column):
    """A row for each whole episode and a column for each step, with 0 after an episode's end."""
    table = np.zeros((data["episode"][-1] + 1, data["step"].max() + 1))
    table[data["episode"], data["step"]] = column
    return table[:-1] if data["truncated"][-1] else table


def weights_of(data, target):
    """How much likelier the target is than the behaviour to act as logged, up to each step."""
    log_ratios = target.log_prob(data["observation"], data["action"]) - data["log_prob"]
    return np.exp(by_episode(data, log_ratios).cumsum(axis=1))


def per_decision(data, target):
    return -(weights_of(data, target) * by_episode(data, data["reward"])).mean(axis=0).sum()


def weighted_per_decision(data, target):
    weights = weights_of(data, target)
    return -np.average(by_episode(data, data["reward"]), axis=0, weights=weights).sum()


def features(observations, actions):
    """Polynomials of the log typical life, of 1 / c and of the action."""
    log_life, half_log_c = observations.T.astype(float)
    return legvander3d(log_life, np.exp(-2 * half_log_c) / 2 - 1, 2 * actions[:, 0], (3, 1, 3))


def fitted_q_evaluation(data, target):
    """Q is linear in the features, so the fixed point of the regression is one linear solve."""
    rng, first = np.random.default_rng(0), data["observation"][data["step"] == 0]
    here = features(data["observation"], data["action"])
    there = features(data["next_observation"], target.sample(data["next_observation"], rng))
    q = np.linalg.solve(
        here.T @ (here - data["discount"][:, None] * there), here.T @ data["reward"]
    )
    return -(features(first, target.sample(first, rng)) @ q).mean()


ESTIMATORS = (per_decision, weighted_per_decision, fitted_q_evaluation)


def main(name="medium"):
    data = dataset(name, seed=0)
    print(f"{'estimator':22} {'error':>7} {'rank correlation':>17} {'regret at 1':>12}")
    for estimator in ESTIMATORS:
        score = score_estimates([estimator(data, target) for target in targets()])
        print(
            f"{estimator.__name__:22} {score.error:7.1%} {score.rank_correlation:17.2f} "
            f"{score.regret_at_1:12.1%}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:2])
