"""Steps a second of the base ids, against CartPole-v1 in the same run."""

import gymnasium as gym

import age_env  # noqa: F401
from tests.speed.timing import Row, best_times

IDS = ("CartPole-v1", "AgeReplacement-v0", "AgeReplacementNormalized-v0")
SINGLE_STEPS = 20_000
NUM_ENVS = 4096
VECTOR_STEPS = 500


def random_actions(env, count):
    """Drawn beforehand, because sampling a space costs more than a step."""
    env.reset(seed=0)
    env.action_space.seed(0)
    return [env.action_space.sample() for _ in range(count)]


def single_job(env_id):
    env = gym.make(env_id)
    actions = random_actions(env, SINGLE_STEPS)

    def job():
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return job


def vector_job(env_id):
    envs = gym.make_vec(env_id, NUM_ENVS, vectorization_mode="vector_entry_point")
    actions = random_actions(envs, 50)

    def job():
        for step in range(VECTOR_STEPS):
            envs.step(actions[step % len(actions)])

    return job


def measure():
    for form, make_job, steps, required in (
        ("`gym.make`", single_job, SINGLE_STEPS, 1.0),
        (f"`gym.make_vec` of {NUM_ENVS:,}", vector_job, VECTOR_STEPS * NUM_ENVS, 1.2),
    ):
        cartpole, *ours = best_times(*map(make_job, IDS), repeats=9)
        for env_id, seconds in zip(IDS[1:], ours, strict=True):
            ratio = cartpole / seconds
            work = f"{form}, `{env_id}`"
            measured = f"{ratio:.2f}× CartPole's rate ({steps / seconds / 1e6:.2f}M steps/s)"
            if env_id == "AgeReplacement-v0":
                yield Row(work, measured, f"{required:g}×", ratio >= required)
            else:
                yield Row(work, measured)
