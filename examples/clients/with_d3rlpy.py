import d3rlpy
import gymnasium as gym

from baselines.offline import dataset
from baselines.scoring import play

data = dataset("reckless", steps=20_000, seed=0)
replay = d3rlpy.dataset.MDPDataset(
    data["observation"], data["action"], data["reward"], data["terminated"], data["truncated"]
)
d3rlpy.seed(0)
small = d3rlpy.models.VectorEncoderFactory([32, 32])
networks = {f"{part}_encoder_factory": small for part in ("actor", "critic", "value")}
rates = {"actor_learning_rate": 3e-3, "critic_learning_rate": 3e-3}
agent = d3rlpy.algos.IQLConfig(gamma=1.0, **networks, **rates).create()
agent.fit(replay, 1000, 1000, logger_adapter=d3rlpy.logging.NoopAdapterFactory())

score = play(agent, gym.make_vec("AgeReplacementNormalized-v0", 500), episodes=1000, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
