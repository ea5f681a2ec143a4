"""Mean losses with most of the luck taken out, so that a simulation test can see a small fault.

Given the belief, a step's failure and its predictive hazard u = c log(b' / b) have the same mean,
under any policy. Sums of their differences so have a mean of 0, and explain most of an episode's
loss. They use the observations alone: no reward, and no solver.
"""

import gymnasium as gym
import numpy as np

TERMS = 20


def surprises(problem, before, after):
    """One step's terms of mean 0, from (b, c, t) before and after it: (steps, terms)."""
    (b, c, t), (next_b, next_c, _) = np.asarray(before).T[:3], np.asarray(after).T[:3]
    failed, hazard = (next_c - c).round(), c * np.log(next_b / b)
    early = [failed * np.exp(-k * hazard) + np.expm1(-k * hazard) / k for k in (0.2, 1, 5, 25)]
    pace = np.minimum(problem.typical_life / (b / c) ** (1 / problem.shape), 3)
    discount = np.exp(-problem.discount_rate * t)
    weights = discount * [t == 0, t >= 0, pace, pace / (1 + c), pace / (1 + t)]
    return (weights[:, None] * early).reshape(TERMS, len(b)).T


def mean_and_error(losses, luck):
    """The loss that a regression expects at no luck, and its standard error."""
    design = np.column_stack([np.ones(len(losses)), luck])
    weights = np.linalg.pinv(design, rcond=1e-8)
    fit, leverage = weights @ losses, (design * weights.T).sum(axis=1)
    # Items that fail by the wrong law would pass for luck, and be taken out with it.
    explained = design @ fit - fit[0]
    assert abs(explained.mean()) < 4 * explained.std() / np.sqrt(len(losses))
    return fit[0], np.linalg.norm(weights[0] * (losses - design @ fit) / (1 - leverage))


def mean_loss(env_id, act, episodes, **arguments):
    """Play `act`, a function of a batch of observations, in single environments side by side."""
    envs = [gym.make(env_id, **arguments).unwrapped for _ in range(min(episodes, 250))]
    losses, luck = np.zeros(episodes), [0.0] * episodes
    waiting = iter(range(episodes))
    playing = [
        (env, seed, env.reset(seed=seed)[0]) for env, seed in zip(envs, waiting, strict=False)
    ]
    while playing:
        before = np.array([observation for _, _, observation in playing])
        steps = [env.step(action) for (env, _, _), action in zip(playing, act(before), strict=True)]
        terms = surprises(envs[0].problem, before, [step[0] for step in steps])
        played, playing = playing, []
        for (env, seed, _), step, term in zip(played, steps, terms, strict=True):
            losses[seed] -= step[1]
            luck[seed] += term
            if not step[2]:
                playing.append((env, seed, step[0]))
            elif (seed := next(waiting, None)) is not None:
                playing.append((env, seed, env.reset(seed=seed)[0]))
    return mean_and_error(losses, luck)
