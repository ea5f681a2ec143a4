import minari
import numpy as np
from minari.data_collector import EpisodeBuffer

from baselines.offline import dataset
from baselines.scoring import play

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
minari.create_dataset_from_buffers("age/medium-v0", episodes, env="AgeReplacementNormalized-v0")

# Clone the behaviour from the stored dataset, and score the clone in the recovered environment.
stored = minari.load_dataset("age/medium-v0")
clone = np.vstack([episode.actions for episode in stored]).mean()
score = play(lambda x: np.full(len(x), clone), stored.recover_environment(), episodes=200, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
