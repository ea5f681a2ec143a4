"""Steps a second of the environments, against CartPole-v1 in the same run."""

import gymnasium as gym

import age_env  # noqa: F401
from tests.speed.timing import Row, best_times

SINGLE_RATIOS = {"AgeReplacement-v0": 1.0, "AgeReplacementNormalized-v0": None}
VECTOR_RATIOS = {
    "AgeReplacement-v0": 1.2,
    "AgeReplacementNormalized-v0": 1.2,
    "AgeReplacementMemory-v0": 1.2,
    "AgeReplacementFamily-v0": 0.7,
}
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
        ("`gym.make`", single_job, SINGLE_STEPS, SINGLE_RATIOS),
        (f"`gym.make_vec` of {NUM_ENVS:,}", vector_job, VECTOR_STEPS * NUM_ENVS, VECTOR_RATIOS),
    ):
        cartpole, *ours = best_times(*map(make_job, ("CartPole-v1", *required)), repeats=9)
        for (env_id, least), seconds in zip(required.items(), ours, strict=True):
            ratio = cartpole / seconds
            measured = f"{ratio:.2f}× CartPole's rate ({steps / seconds / 1e6:.2f}M steps/s)"
            target = (f"{least:g}×", ratio >= least) if least else ()
            yield Row(f"{form}, `{env_id}`", measured, *target)
