import gymnasium as gym
from stable_baselines3 import PPO

from agents.sb3 import VecEnvAdapter
from baselines.scoring import play

ENV_ID = "age_env:AgeReplacementNormalized-v0"
envs = VecEnvAdapter(gym.make_vec(ENV_ID, 256, autoreset_mode="SameStep"), reward_scale=10)
settings = {"n_steps": 32, "batch_size": 2048, "gae_lambda": 0.5, "seed": 0}
model = PPO("MlpPolicy", envs, gamma=1.0, policy_kwargs={"log_std_init": -2}, **settings)
model.learn(300_000)

score = play(model, gym.make_vec(ENV_ID, 4000))
print(f"regret {score.regret:.2%} ± {score.stderr:.2%}")
