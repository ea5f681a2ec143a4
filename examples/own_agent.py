"""An agent of your own in the benchmark: random search over linear policies, in NumPy alone.

age-rl benchmark --agent examples/own_agent.py --out runs/mine
"""

import numpy as np

from baselines.scoring import as_policy

EPISODES = 250
SPREAD = 0.08
STEP_SIZE = 0.06


def train(task):
    env = task.make_env(num_envs=EPISODES)
    random = np.random.default_rng(task.seed)
    weights = np.zeros(3)

    def linear(weights):
        return lambda observations: np.tanh(observations @ weights[:2] + weights[2])[:, None]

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
        direction, seed = random.normal(size=3), int(random.integers(2**31))
        up, down = (mean_return(weights + side * SPREAD * direction, seed) for side in (1, -1))
        if task.steps_taken >= task.steps:
            return as_policy(linear(weights), env)
        gain = np.clip((up - down) / abs(up + down) / SPREAD, -2, 2)
        weights = weights + STEP_SIZE * gain * direction
        task.offer(as_policy(linear(weights), env))
