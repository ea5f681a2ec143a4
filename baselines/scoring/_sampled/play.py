"""Any agent's regret in the user's own environment, from the ages that were really applied."""

from collections.abc import Callable

from age_env._shared import whole_number
from baselines.scoring._sampled.episodes import Episodes, ExtraEpisodes, Setup
from baselines.scoring._sampled.meter import Steps
from baselines.scoring._sampled.rare import LateEnds, RareRates
from baselines.scoring._sampled.tally import MOST_EPISODES, Simulation, Tally


def play(
    agent: object, env: object, episodes: int = 4000, seed: int = 0, deterministic: bool = True
) -> Simulation:
    """Run an agent in an environment, wrappers and all, and score the ages that were applied.

    Args:
        agent: A function or a PyTorch module from a batch of observations to a batch of actions,
            or an object with a `predict`. That gets stable-baselines3's `state`, `episode_start`
            and `deterministic` if it takes them. An episode keeps its place in the batch.
        env: Any id but the three extensions: single, batched in any mode, or a
            stable-baselines3 `VecEnv`. It is reset and stepped. Running statistics, such as those
            of `VecNormalize`, are held still meanwhile.
        episodes: How many to score. The environments of a batch share them out in advance.
        seed: Seeds the environment. The agent's own randomness is not seeded.
        deterministic: Passed on to `predict`. False scores the agent as it samples.

    Returns `regret`, `stderr` and `losses`. From 100 episodes up, extra episodes are played that
    have rare failure rates or last unusually long, so that a rare large loss shows. They are
    weighted to match. There is an `AccuracyWarning` if the error bar still cannot be trusted.

    On a menu, regret is measured against that menu's own optimum. Where episodes differ in their
    problem, `regret` is the mean of their regrets.
    """
    return run_episodes(agent, env, episodes, seed, deterministic, lambda steps: None)[0]


def run_episodes(
    agent: object,
    env: object,
    episodes: int,
    seed: int,
    deterministic: bool,
    observe: Callable[[Steps], None],
) -> tuple[Simulation, int]:
    """`play`, which shows `observe` every weighted step. It also counts all the episodes."""
    episodes = whole_number("episodes", episodes, most=MOST_EPISODES)
    setup = Setup(agent, env, episodes, seed, deterministic, stacklevel=3)
    extras = RareRates() if setup.tails.any() else LateEnds()
    extra = extras.count(episodes, setup.problems)
    tally, runs = Tally(episodes, extra), [Episodes(setup)]
    if extra:
        runs.append(ExtraEpisodes(setup, extras, extra))
    ratio = extra / episodes / setup.machines  # a plant's extra episode is for one machine
    for run, first_label in zip(runs, (0, episodes), strict=False):
        for steps in run:
            label = first_label + steps.label
            shares = extras.shares(steps.problem, ratio, steps.rate, steps.t)
            regret = shares * steps.regret
            tally.add(label, regret, steps.weight, run.tails[steps.label])
            observe(steps._replace(label=label, weight=shares * steps.weight, regret=regret))
    setup.warn_of_cuts(*runs)
    setup.warn_of_repeats(runs[0])
    return tally.result(runs[0].losses, stacklevel=3), len(tally.regrets)
