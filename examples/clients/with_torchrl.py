import gymnasium as gym
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import GymWrapper

from baselines.scoring import play

ENV_ID = "age_env:AgeReplacementNormalized-v0"
torch.manual_seed(0)
envs = GymWrapper(gym.make_vec(ENV_ID, 4096, autoreset_mode="Disabled"))
envs.set_seed(0)
mean = torch.nn.Linear(2, 1)
optimizer = torch.optim.Adam(mean.parameters(), lr=0.05, betas=(0.5, 0.9))
policy = TensorDictModule(lambda x: torch.normal(mean(x).detach(), 0.1), "observation", "action")
for _ in range(30):  # REINFORCE, on each row's first episode
    steps = envs.rollout(40, policy, break_when_any_done=False)
    first = steps["next", "done"].cumsum(1) == steps["next", "done"]
    to_go = (steps["next", "reward"] * first).flip(1).cumsum(1).flip(1)
    surprise = (steps["action"] - mean(steps["observation"])) ** 2
    optimizer.zero_grad()
    (surprise * (to_go - to_go[first].mean()))[first].mean().backward()
    optimizer.step()

env = gym.make_vec(ENV_ID, 500)
score = play(lambda x: mean(torch.tensor(x)).detach().numpy(), env, episodes=1000, seed=0)
print(f"regret {score.regret:.1%} ± {score.stderr:.1%}")
