"""An agent of your own with a memory: an actor-critic on a gated recurrent cell, in PyTorch.

age-rl benchmark --track memory --agent examples/recurrent_agent.py --out runs/mine
"""

import torch
from gymnasium.vector import AutoresetMode

ENVS, ROLLOUT, WIDTH = 256, 16, 32
NOISE = 0.06
LEARNING_RATE = 0.01
GAE_LAMBDA = 0.7


class Agent(torch.nn.Module):
    def __init__(self):
        super().__init__()
        self.cell = torch.nn.GRUCell(3, WIDTH)
        self.head = torch.nn.Linear(WIDTH, 2)

    def forward(self, observations, state):
        """The action, the value and the next state."""
        observations = torch.as_tensor(observations)
        # The third number marks an episode's start, when there is nothing to remember.
        state = self.cell(observations, state * (1 - observations[:, 2:]))
        action, log_risk = self.head(state).T
        return action / 4, -20 * log_risk.exp(), state

    @torch.no_grad()
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        state = torch.zeros(len(observation), WIDTH) if state is None else torch.as_tensor(state)
        action, _, state = self(observation, state)
        return action.clamp(-1, 1).numpy()[:, None], state.numpy()


def train(task):
    torch.set_num_threads(1)
    torch.manual_seed(task.seed)
    env = task.make_env(num_envs=ENVS, autoreset_mode=AutoresetMode.SAME_STEP)
    observations, _ = env.reset(seed=task.seed)
    agent, state = Agent(), torch.zeros(ENVS, WIDTH)
    optimizer = torch.optim.Adam(agent.parameters())

    while task.steps_taken + ENVS * ROLLOUT <= task.steps:
        steps, state = [], state.detach()
        for _ in range(ROLLOUT):
            mean, value, state = agent(observations, state)
            action = mean.detach() + NOISE * torch.randn(ENVS)
            observations, rewards, ended, _, info = env.step(action.clamp(-1, 1).numpy()[:, None])
            with torch.no_grad():
                # info["discount"] is the chance that the episode goes on: see docs/training.md.
                _, later, _ = agent(info.get("final_obs", observations), state)
                surprise = torch.tensor(rewards + info["discount"] * later.numpy()) - value
            steps.append((-(((action - mean) / NOISE) ** 2) / 2, value, surprise, ~ended))

        loss = advantage = 0
        for log_chance, value, surprise, going_on in reversed(steps):
            advantage = surprise + GAE_LAMBDA * torch.tensor(going_on) * advantage
            # Each raises what did better than expected: the action's chance, and the value.
            loss -= (advantage * (log_chance + value / value.detach().abs())).mean()
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - task.steps_taken / task.steps)
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(agent.parameters(), 1.0)
        optimizer.step()
        task.offer(agent)
    return agent
