"""A critic against the true risks of the agent's policy, and how much of the gap is by design.

If V and Q are the true values of the deterministic policy, any other policy's risk exceeds V by the
expected sum of its Q - V. So a few rollouts of the noisy policy give what the noise costs, with
none of the luck of raw returns.
"""

from dataclasses import dataclass

import numpy as np
import torch

from age_env._shared import ARRAYS, Codec, Floats, transition
from agents._diagnosis.critics import Critic
from baselines.scoring import PolicyValues

_MOST_BELIEFS = 4000
_SCORED_STEPS = 20_000


@dataclass(frozen=True)
class CriticGap:
    """Means over the beliefs that the agent visits, in the problem's unit of money.

    The gap is the critic's risk minus the true risk of the deterministic policy.

    Attributes:
        estimates, differs_by: As in `Critic`.
        true_risk: The mean true risk.
        true_risk_error: The relative error of the true risks, at the worst belief.
        bias: The mean gap.
        rmse: The root of its mean square.
        by_design: The bias that a perfect critic would have, from what it `differs_by`.
        by_design_stderr: Its standard error.
    """

    estimates: str
    differs_by: str
    true_risk: float
    true_risk_error: float
    bias: float
    rmse: float
    by_design: float
    by_design_stderr: float


@torch.no_grad()
def critic_gap(
    critic: Critic, values: PolicyValues, codec: Codec, b: Floats, c: Floats, seed: int
) -> CriticGap:
    """`b` and `c` are a sample of the agent's visits, in random order."""
    b, c = b[:_MOST_BELIEFS], c[:_MOST_BELIEFS]
    true = values.risk(b, c)
    gap = critic.risks(codec.observe(b, c, 0.0)) - true
    added = _added_by_training(critic, values, codec, b, c, np.random.default_rng(seed))
    return CriticGap(
        estimates=critic.estimates,
        differs_by=critic.differs_by,
        true_risk=float(true.mean()),
        true_risk_error=values.error,
        bias=float(gap.mean()),
        rmse=float(np.sqrt(np.mean(gap**2))),
        by_design=float(added.mean()),
        by_design_stderr=float(added.std() / np.sqrt(len(added))),
    )


def _added_by_training(
    critic: Critic,
    values: PolicyValues,
    codec: Codec,
    b: Floats,
    c: Floats,
    random: np.random.Generator,
) -> Floats:
    """From each belief, one estimate of the critic's target minus the true risk."""
    problem, count = codec.problem, len(b)
    rows, steps, added = np.arange(count), [], np.zeros(count)
    lengths = np.minimum(problem.discount_rate * (b / c) ** (1 / problem.shape), 1)
    share = min(_SCORED_STEPS / np.sum(1 / lengths), 1.0)  # long episodes have few steps scored
    noisy = not critic.takes_action
    while len(rows):
        observations = codec.observe(b, c, 0.0)
        actions, costs = critic.behave(observations, noisy * random.standard_normal(len(b)))
        ages = codec.ages(actions, b, c)
        added[rows] += noisy * costs
        scored = random.random(len(b)) < share
        steps.append(np.array([rows, b, c, ages])[:, scored])
        # A life as the belief predicts it. The limit keeps one far past the end from overflowing.
        hazards = np.minimum(random.standard_exponential(len(b)) / c, 300)
        lives = b ** (1 / problem.shape) * np.expm1(hazards) ** (1 / problem.shape)
        b, c, lasted, *_ = transition(problem, b, c, 0.0, lives, ages, codec.end, ARRAYS)
        going = (random.exponential(1 / problem.discount_rate, len(b)) > lasted) & (
            lasted < codec.end
        )
        rows, b, c, noisy = rows[going], b[going], c[going], True
    owners, b, c, ages = np.hstack(steps)
    excess = values.action_risk(b, c, ages) - values.risk(b, c)
    return added + np.bincount(owners.astype(np.intp), excess, count) / share
