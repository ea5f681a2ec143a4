"""Any agent's regret in the user's own environment, from the ages that were really applied."""

from collections.abc import Callable
from typing import Any

from age_env._shared import whole_number
from baselines.scoring._sampled.episodes import Episodes
from baselines.scoring._sampled.meter import Steps
from baselines.scoring._sampled.tally import MOST_EPISODES, Simulation, Tally


def play(
    agent: Any, env: Any, episodes: int = 4000, seed: int = 0, deterministic: bool = True
) -> Simulation:
    """Run an agent in an environment, wrappers and all, and score the ages that were applied.

    Args:
        agent: A function or a PyTorch module from a batch of observations to a batch of actions,
            or an object with a `predict`. That gets stable-baselines3's `state`, `episode_start`
            and `deterministic` if it takes them. An episode stays in one row.
        env: The raw, normalized, memory or family id: single, batched in any mode, or a
            stable-baselines3 `VecEnv`. It is reset and stepped. Running statistics, such as those
            of `VecNormalize`, are held still meanwhile.
        episodes: How many to score. The rows of a batch share them out in advance.
        seed: Seeds the environment. The agent's own randomness is not seeded.
        deterministic: Passed on to `predict`. False scores the agent as it samples.

    Where episodes differ in their problem, `regret` is the mean of their regrets.
    """
    return run_episodes(agent, env, episodes, seed, deterministic, lambda steps: None)


def run_episodes(
    agent: Any,
    env: Any,
    episodes: int,
    seed: int,
    deterministic: bool,
    observe: Callable[[Steps], None],
) -> Simulation:
    """`play`, which also shows every scored step to `observe`."""
    episodes = whole_number("episodes", episodes, most=MOST_EPISODES)
    run, tally = Episodes(agent, env, episodes, seed, deterministic), Tally(episodes)
    for steps in run:
        tally.add(steps.label, steps.regret, steps.weight, run.tails[steps.label])
        observe(steps)
    tally.losses = run.losses
    return tally.result()
