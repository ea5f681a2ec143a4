"""PPO in the style of CleanRL, with a normalizer of observations, ending in a regret."""

import gymnasium as gym
import torch
from gymnasium.wrappers.vector import NormalizeObservation
from torch import nn
from torch.distributions import Normal

from baselines.scoring import play

ENV_ID = "age_env:AgeReplacementNormalized-v0"
NUM_ENVS, NUM_STEPS, ITERATIONS = 512, 16, 120
GAMMA, GAE_LAMBDA = 1.0, 0.5  # gamma must be 1: the rewards are already discounted
LEARNING_RATE, CLIP, STD, REWARD_SCALE = 0.01, 0.2, 0.1, 20.0


def network():
    return nn.Sequential(nn.Linear(2, 32), nn.SiLU(), nn.Linear(32, 1), nn.Flatten(-2))


def train(seed):
    """Returns the actor, and the statistics of the observations that it learned from."""
    torch.manual_seed(seed)
    envs = NormalizeObservation(gym.make_vec(ENV_ID, NUM_ENVS))
    actor, critic = network(), network()
    actor[2].weight.data *= 0.01
    actor[2].bias.data.zero_()
    optimizer = torch.optim.Adam([*actor.parameters(), *critic.parameters()])
    obs = torch.zeros(NUM_STEPS + 1, NUM_ENVS, 2)
    dones = torch.zeros(NUM_STEPS + 1, NUM_ENVS)
    actions, rewards = torch.zeros(2, NUM_STEPS, NUM_ENVS)
    obs[-1] = torch.tensor(envs.reset(seed=seed)[0])

    for iteration in range(ITERATIONS):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - iteration / ITERATIONS)
        obs[0], dones[0] = obs[-1], dones[-1]
        with torch.no_grad():
            for t in range(NUM_STEPS):
                actions[t] = Normal(actor(obs[t]), STD).sample()
                next_obs, reward, done, _, _ = envs.step(actions[t, :, None].numpy())
                obs[t + 1], dones[t + 1] = torch.tensor(next_obs), torch.tensor(done)
                rewards[t] = torch.tensor(reward / REWARD_SCALE)
            logprobs, values = Normal(actor(obs[:-1]), STD).log_prob(actions), critic(obs)
            advantages = rewards + GAMMA * (1 - dones[1:]) * values[1:] - values[:-1]
            for t in reversed(range(NUM_STEPS - 1)):
                advantages[t] += GAMMA * GAE_LAMBDA * (1 - dones[t + 1]) * advantages[t + 1]

        # The step after an episode's end only resets the environment, so leave it out.
        columns = obs[:-1], actions, logprobs, advantages, advantages + values[:-1]
        batch = [column[dones[:-1] == 0] for column in columns]
        for _ in range(2):
            for rows in torch.randperm(len(batch[0])).chunk(4):
                seen, action, logprob, advantage, target = (column[rows] for column in batch)
                ratio = (Normal(actor(seen), STD).log_prob(action) - logprob).exp()
                gain = torch.min(ratio * advantage, ratio.clamp(1 - CLIP, 1 + CLIP) * advantage)
                optimizer.zero_grad()
                (0.5 * (critic(seen) - target) ** 2 - gain).mean().backward()
                optimizer.step()
    return actor, envs.obs_rms


def score(actor, obs_rms):
    envs = NormalizeObservation(gym.make_vec(ENV_ID, 4000))
    envs.obs_rms = obs_rms  # the actor must see observations as it saw them in training
    return play(actor, envs, episodes=4000, seed=0)


if __name__ == "__main__":
    result = score(*train(seed=0))
    print(f"regret {result.regret:.2%} ± {result.stderr:.2%}")
