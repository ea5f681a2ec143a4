import gymnasium as gym
import minari
import numpy as np

from age_env import Problem
from baselines.scoring import play

env = gym.make("AgeReplacementNormalized-v0", problem=Problem(shape=3.0), uniform_info=True)
env = minari.DataCollector(env, record_infos=True)
for seed in range(100):
    observation, _ = env.reset(seed=seed)
    over = False
    while not over:  # the teacher grows careful as failures add up
        observation, _, over, _, _ = env.step(np.tanh(-0.3 - 0.1 * observation[1:]))
dataset = env.create_dataset("age/teacher-v0", algorithm_name="linear")
print("failures", sum(episode.infos["failed"].sum() for episode in dataset))

# Clone the teacher's behaviour, and score the clone in the recovered environment.
seen = np.vstack([episode.observations[:-1] for episode in dataset])
done = np.vstack([episode.actions for episode in dataset])
fit = np.linalg.lstsq(np.c_[seen, np.ones(len(seen))], done)[0]
score = play(lambda x: x @ fit[:2] + fit[2], dataset.recover_environment(), episodes=200, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
