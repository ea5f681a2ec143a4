import gymnasium as gym
import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from age_env import Problem
from baselines.offline import dataset
from baselines.oracle import solve
from baselines.scoring import play

ENV_ID = "AgeReplacementNormalized-v0"
data = dataset("medium", steps=5000, seed=0)
NAMES = {"actions": "action", "rewards": "reward"}
NAMES |= {"terminations": "terminated", "truncations": "truncated"}
episodes = []
for rows in np.split(np.arange(5000), np.flatnonzero(data["step"] == 0)[1:]):
    seen = np.vstack([data["observation"][rows[0]], data["next_observation"][rows]])
    # Minari has an observation and an info for the reset too.
    infos = {key: np.r_[0.0, data[key][rows]] for key in ("discount", "log_prob")}
    steps = {name: data[key][rows] for name, key in NAMES.items()}
    episodes.append(EpisodeBuffer(observations=seen, infos=infos, **steps))

# For minari.get_normalized_score: 0 is the mean return of random actions, and 1 is the optimum's.
problem, random = Problem(), np.random.default_rng(0)
best = -float(solve(problem).risk(problem.prior_b, problem.prior_c))
aimless = play(lambda x: random.uniform(-1, 1, len(x)), gym.make_vec(ENV_ID, 4000), seed=0)
scores = {"ref_min_score": best * (1 + aimless.regret), "ref_max_score": best}
minari.create_dataset_from_buffers("age/medium-v0", episodes, env=ENV_ID, **scores)

# Clone the behaviour from the stored dataset, and score the clone in the recovered environment.
stored = minari.load_dataset("age/medium-v0")
clone = np.vstack([episode.actions for episode in stored]).mean()
score = play(lambda x: np.full(len(x), clone), stored.recover_environment(), episodes=200, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
