import gymnasium as gym
from stable_baselines3 import PPO

from agents.sb3 import VecEnvAdapter
from baselines.scoring import play

ENV_ID = "age_env:AgeReplacementNormalized-v0"

envs = VecEnvAdapter(gym.make_vec(ENV_ID, 64, autoreset_mode="SameStep"), reward_scale=10)
settings = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "learning_rate": 3e-3}
agent = PPO("MlpPolicy", envs, gamma=1.0, policy_kwargs={"log_std_init": -1.5}, seed=0, **settings)
agent.learn(100_000)

score = play(agent, gym.make_vec(ENV_ID, 500), episodes=1000, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
