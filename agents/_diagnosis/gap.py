"""A critic against the true risks of the agent's policy, and how much of the gap is by design.

Where the training's noise is the kind that `policy_values` takes, what it costs is exact. Elsewhere
rollouts add the rest: if V and Q are one policy's true values, any other policy's risk exceeds V by
the expected sum of its Q - V, which has none of the luck of raw returns.
"""

from dataclasses import dataclass

import numpy as np
import torch

from age_env._shared import ARRAYS, Codec, Floats, core, numbers, take_rows
from agents._diagnosis.critics import Critic
from baselines.scoring import Policy, PolicyValues, policy_values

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
        by_design_stderr: Its standard error, which is 0 if no rollout was needed.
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
    critic: Critic, policy: Policy, codec: Codec, b: Floats, c: Floats, seed: int
) -> CriticGap:
    """`b` and `c` are a sample of the agent's visits, in random order."""
    b, c = b[:_MOST_BELIEFS], c[:_MOST_BELIEFS]
    values = policy_values(codec.problem, policy)
    true = values.risk(b, c)
    gap = critic.risks(codec.observe(b, c, 0.0)) - true
    noise = critic.log_noise
    noisy = policy_values(codec.problem, policy, noise=noise) if noise else values
    added = _added_by_training(critic, noisy, codec, b, c, np.random.default_rng(seed))
    return CriticGap(
        estimates=critic.estimates,
        differs_by=critic.differs_by,
        true_risk=float(true.mean()),
        true_risk_error=values.error,
        bias=float(gap.mean()),
        rmse=float(np.sqrt(np.mean(gap**2))),
        by_design=float(np.mean(noisy.risk(b, c) - true + added)),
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
    """From each belief, one estimate of the critic's target minus the risk in `values`."""
    view, params, count = codec.view, codec.params, len(b)
    steps, added = [], np.zeros(count)
    rows = np.flatnonzero(c < critic.log_noise_from)
    if not len(rows):
        return added
    b, c = b[rows], c[rows]
    lengths = np.minimum(params.discount_rate * (b / c) ** (1 / params.shape), 1)
    share = min(_SCORED_STEPS / np.sum(1 / lengths), 1.0)  # long episodes have few steps scored
    deadlines = random.exponential(1 / params.discount_rate, len(rows))
    state = core.state_at(view, params, b, c, 0 * b, deadlines, ARRAYS)
    noisy = not critic.takes_action
    while len(rows):
        normal = noisy * random.standard_normal(len(rows))
        actions, costs = critic.behave(codec.observe(state.b, state.c, 0.0), normal)
        added[rows] += noisy * costs
        lives = core.believed_life(params, state, random.standard_exponential(len(rows)), ARRAYS)
        after, outcome = core.step(view, params, state, numbers(actions), lives, ARRAYS)
        scored = random.random(len(rows)) < share
        steps.append(np.array([rows, state.b, state.c, outcome.age])[:, scored])
        going = ~outcome.terminated & (after.c < critic.log_noise_from)
        rows, state, noisy = rows[going], take_rows(after, going), True
    owners, b, c, ages = np.hstack(steps)
    excess = values.action_risk(b, c, ages) - values.risk(b, c)
    return added + np.bincount(owners.astype(np.intp), excess, count) / share
