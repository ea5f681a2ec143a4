"""PPO with one attention layer over the latest steps, as an ordinary script for the memory track.

python examples/attention_ppo.py --out runs/attention --scenario default --seed 0
age-rl report runs/attention published --track memory

The script owns its arguments, its wrappers and its loop. `open_run` counts the steps and keeps the
record. gamma is 1 throughout, because the rewards are already discounted.
"""

import argparse
from typing import NamedTuple

import numpy as np
import torch
from gymnasium.spaces import Box
from gymnasium.vector import VectorActionWrapper, VectorObservationWrapper
from gymnasium.vector.utils import batch_space
from torch import nn
from torch.optim.swa_utils import AveragedModel

from agents.benchmark import open_run

FEATURES = 3  # the log of the last step's length, whether the part failed, and a flag for the start
REWARD_SCALE = 20.0  # about the size of an episode's return


def parse_args():
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0], formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--out", default="runs/attention", help="the folder of results")
    add("--name", default="ppo_attention", help="the agent's row in the tables")
    add("--scenario", default="default", help="default, vague or explore")
    add("--seed", type=int, default=0, help="tune on seeds from 100 up")
    add("--steps", type=int, help="a budget other than the track's, which the tables will mark")
    add("--window", type=int, default=32, help="the observations in view, 2 or more")
    add("--heads", type=int, default=8, help="the number of attention heads")
    add("--width", type=int, default=32, help="the width of the hidden layers")
    add("--num-envs", type=int, default=256, help="the number of environments in the batch")
    add("--rollout", type=int, default=16, help="each environment's steps between updates")
    add("--epochs", type=int, default=1, help="the passes over a rollout")
    add("--minibatches", type=int, default=4, help="the gradient steps in a pass")
    add("--learning-rate", type=float, default=0.015, help="falls linearly to 0")
    add("--gae-lambda", type=float, default=0.8, help="the lambda of the advantage estimate")
    add("--clip-range", type=float, default=0.2, help="PPO's limit on the probability ratio")
    add("--value-weight", type=float, default=40.0, help="the weight of the critic's loss")
    add("--first-std", type=float, default=0.25, help="the noise in the log age at the start")
    add("--last-std", type=float, default=0.13, help="the same at the end")
    add("--averaged", type=float, default=0.3, help="the share of the run that is averaged")
    return parser.parse_args()


class History(VectorObservationWrapper):
    """Show the latest observations as columns, newest first.

    The last column always holds the episode's first observation, as a start token. Copies of that
    one also pad the window until the episode has filled it.
    """

    def __init__(self, env, window):
        super().__init__(env)
        self.single_observation_space = Box(-np.inf, np.inf, (FEATURES, window))
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.history = np.zeros(self.observation_space.shape, np.float32)

    def observations(self, observations):
        newest, starts = observations[:, :, None], observations[:, 2] == 1
        kept = self.history[:, :, :-2], self.history[:, :, -1:]
        self.history = np.concatenate([newest, *kept], axis=2)
        self.history[starts] = newest[starts]
        return self.history


class LogAge(VectorActionWrapper):
    """Take the log of an age as the action, so that noise changes every age by the same factor."""

    def __init__(self, env):
        super().__init__(env)
        self.single_action_space = Box(-np.inf, np.inf, (1,))
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def actions(self, actions):
        return np.tanh(actions / 4)  # the environment's age is about ((1 + u) / (1 - u))**2


class Attention(nn.Module):
    """Multi-head attention from the newest step to the window, with a learned bias for each lag.

    Keys and values are linear in an observation. So the keys' matrix is folded into the query's,
    and the values' into the next layer's, which leaves the same model at a fraction of the cost.

    One thing differs from a standard transformer: each head also returns the log of its softmax's
    denominator. Attention alone gives means, but the belief is made of a sum and a count.
    """

    def __init__(self, window, heads):
        super().__init__()
        self.query = nn.Linear(FEATURES, heads * FEATURES)
        nn.init.normal_(self.query.bias, std=2.0)  # so that the heads differ from the start
        self.lag_bias = nn.Parameter(torch.zeros(heads, window))
        self.register_buffer("penalty", torch.full((window,), -30.0))
        self.penalty[-1] = 0.0

    def forward(self, history):
        queries = self.query(history[:, :, 0]).unflatten(1, (-1, FEATURES))
        mask = history[:, 2:] * self.penalty  # hides the padding, but not the start token
        scores = torch.baddbmm(self.lag_bias + mask, queries, history)
        log_totals = scores.logsumexp(dim=2, keepdim=True)
        means = (scores - log_totals).exp() @ history.mT
        return torch.cat([means, log_totals / 4], dim=2).flatten(1)  # of about the same size


class Agent(nn.Module):
    def __init__(self, window, heads, width):
        super().__init__()
        self.attention = Attention(window, heads)
        self.trunk = nn.Sequential(nn.Linear(FEATURES + heads * (FEATURES + 1), width), nn.SiLU())
        self.actor = nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1))
        self.critic = nn.Sequential(nn.Linear(width, width), nn.SiLU(), nn.Linear(width, 1))

    def forward(self, history):
        """The mean action and the value. Values span orders of magnitude, hence the exponential."""
        hidden = self.trunk(torch.cat([history[:, :, 0], self.attention(history)], dim=1))
        return self.actor(hidden)[:, 0], -self.critic(hidden)[:, 0].exp()

    @torch.no_grad()
    def act(self, history):
        return self(torch.as_tensor(history))[0].numpy()[:, None]


class Batch(NamedTuple):
    histories: torch.Tensor
    actions: torch.Tensor
    means: torch.Tensor
    values: torch.Tensor
    advantages: torch.Tensor


@torch.no_grad()
def collect(agent, env, history, done, std, args):
    """Play a rollout. Returns its steps, and the `history` and `done` from which to go on."""
    steps = []
    for _ in range(args.rollout):
        seen, live = torch.as_tensor(history), torch.as_tensor(~done)
        mean, value = agent(seen)
        action = mean + std * torch.randn_like(mean)
        history, reward, done, _, info = env.step(action.numpy()[:, None])
        outcome = torch.tensor(np.array([reward / REWARD_SCALE, info["discount"]], np.float32))
        steps.append((seen, action, mean, value, live, *outcome))
    histories, actions, means, values, live, rewards, discounts = map(
        torch.stack, zip(*steps, strict=True)
    )

    # info["discount"] is the chance that the episode goes on. Using it in place of `not done`
    # gives the same expected target with less noise.
    next_values = torch.cat([values[1:], agent(torch.as_tensor(history))[1][None]])
    # The step after an episode's end only resets the environment, so it is not `live`.
    advantages = live * (rewards + discounts * next_values - values)
    for t in reversed(range(args.rollout - 1)):
        advantages[t] += args.gae_lambda * live[t] * advantages[t + 1]
    batch = Batch(histories[live], actions[live], means[live], values[live], advantages[live])
    return batch, history, done


def update(agent, optimizer, batch, std, args):
    """PPO's clipped update. Returns the losses on its last minibatch."""
    returns = batch.values + batch.advantages
    advantages = batch.advantages / batch.advantages.std()
    for _ in range(args.epochs):
        for rows in torch.randperm(len(returns)).chunk(args.minibatches):
            mean, value = agent(batch.histories.index_select(0, rows))
            action, advantage = batch.actions[rows], advantages[rows]
            log_ratio = ((action - batch.means[rows]) ** 2 - (action - mean) ** 2) / (2 * std**2)
            ratio = log_ratio.exp()
            clipped = ratio.clamp(1 - args.clip_range, 1 + args.clip_range)
            policy_loss = -torch.min(ratio * advantage, clipped * advantage).mean()
            # A squared error relative to the value, so that large values do not drown the rest.
            value_loss = ((value - returns[rows]) / batch.values[rows]).square().mean() / 2

            # The two losses share the attention. The critic's is less noisy, so it should lead.
            optimizer.zero_grad()
            (policy_loss + args.value_weight * value_loss).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 1.0, foreach=True)
            optimizer.step()
    return {
        "policy_loss": policy_loss.item(),
        "value_loss": value_loss.item(),
        "approx_kl": (ratio - 1 - log_ratio).mean().item(),
    }


def train(task, args):
    def wrap(env):
        return LogAge(History(env, args.window))

    task.score_through(wrap)
    env = wrap(task.make_env(num_envs=args.num_envs))
    history, _ = env.reset(seed=task.seed)
    done = np.zeros(args.num_envs, bool)

    torch.manual_seed(task.seed)
    agent = Agent(args.window, args.heads, args.width)
    optimizer = torch.optim.Adam(agent.parameters(), betas=(0.9, 0.99), fused=True)
    # The last weights alone follow the last few failures, so the result is a mean of late weights.
    average, result = AveragedModel(agent), agent

    while task.steps_taken + args.num_envs * args.rollout <= task.steps:
        progress = task.steps_taken / task.steps
        std = args.first_std * (args.last_std / args.first_std) ** progress
        optimizer.param_groups[0]["lr"] = args.learning_rate * (1 - progress)
        batch, history, done = collect(agent, env, history, done, std, args)
        task.log(**update(agent, optimizer, batch, std, args))
        if progress >= 1 - args.averaged:
            average.update_parameters(agent)
            result = average.module
        task.offer(result.act)
    return result


def main():
    args = parse_args()
    torch.set_num_threads(1)  # more are slower for a network this small
    torch.set_flush_denormal(True)  # attention weights close to 0 would slow the arithmetic
    with open_run(
        args.out,
        args.name,
        track="memory",
        scenario=args.scenario,
        seed=args.seed,
        steps=args.steps,
        settings=vars(args),
        ignore=["out", "name", "steps"],  # the record has these already
    ) as task:
        agent = train(task, args)
        torch.save(agent.state_dict(), task.folder / "weights.pt")
        record = task.submit(agent.act)
    print(f"regret {record['regret']:.2%} ± {record['error']:.2%}")


if __name__ == "__main__":
    main()
