"""An agent of your own in the benchmark: random search over linear policies, in NumPy alone.

age-rl benchmark --agent examples/own_agent.py --out runs/mine

It has a weight for each number that it sees, and a bias. It runs on every track but `offline`.
"""

import numpy as np
from gymnasium.spaces import Discrete

EPISODES = 250
SPREAD = 0.08
STEP_SIZE = 0.06


def train(task):
    env = task.make_env(num_envs=EPISODES)
    space = env.single_action_space
    random = np.random.default_rng(task.seed)
    # The machines of a plant share the weights, and each reads its own part of the observation.
    machines = space.shape[0] if space.shape else 1
    inputs = env.single_observation_space.shape[0] // machines
    has_bias = task.track != "scale"  # a machine of the plant shows a 1, which serves as one
    weights = np.zeros(inputs + has_bias)

    def linear(weights):
        def agent(observations):
            seen = observations.reshape(len(observations), machines, inputs)
            return action_in(space, np.tanh(seen @ weights[:inputs] + weights[inputs:].sum()))

        return agent

    def mean_return(weights, seed):
        observations, _ = env.reset(seed=seed)
        total, running = 0.0, np.ones(EPISODES, bool)
        while running.any() and task.steps_taken < task.steps:
            observations, rewards, ended, _, _ = env.step(linear(weights)(observations))
            total += rewards[running].sum()
            running &= ~ended
        return total / EPISODES

    while True:
        # One seed gives both sides the same parts, so most of the noise cancels.
        direction, seed = random.normal(size=len(weights)), int(random.integers(2**31))
        up, down = (mean_return(weights + side * SPREAD * direction, seed) for side in (1, -1))
        if task.steps_taken >= task.steps:
            return linear(weights)
        gain = np.clip((up - down) / abs(up + down) / SPREAD, -2, 2)
        weights = weights + STEP_SIZE * gain * direction
        task.offer(linear(weights))


def action_in(space, u):
    """Spread the numbers from -1 to 1 over the action space."""
    if isinstance(space, Discrete):
        return np.rint(space.n * (u[:, 0] + 1) / 2 - 1).clip(0).astype(int)
    return (space.high + space.low) / 2 + (space.high - space.low) / 2 * u
