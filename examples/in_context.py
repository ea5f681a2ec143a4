"""In-context learning: train one small causal network on each label, and check what it becomes.

python examples/in_context.py
python examples/in_context.py --scenario explore --labels best_action
age-rl benchmark --track meta --agent examples/in_context.py --out runs/in-context

The network reads a history's observations and predicts a label at each step. Its weights never
change while it acts, so all that it learns about a machine comes from its context.
"""

import argparse
from statistics import median
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure
from torch import nn
from torch.nn.functional import cross_entropy

from baselines.heuristics import HEURISTICS
from baselines.oracle import solve
from baselines.scoring import as_agent, histories, play

ACTIONS, WIDTH = 32, 32
BATCH, LEARNING_RATE = 32, 0.01
ENVS, TEST_SEED = 250, 10**6
POLICIES = {"oracle": solve, **HEURISTICS}


class Recipe(NamedTuple):
    source: str  # the policy that plays the histories
    samples: bool  # whether the network samples its prediction, or takes the likeliest action
    becomes: str  # the policy that theory says it then is


RECIPES = {
    "best_action": Recipe("oracle", False, "oracle"),
    "known_rate_action": Recipe("thompson", True, "thompson"),
    "action": Recipe("myopic", False, "myopic"),
}


class Network(nn.Module):
    """A GRU between two small perceptrons. A causal transformer could take its place."""

    def __init__(self, features):
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(features, WIDTH), nn.SiLU())
        self.gru = nn.GRU(WIDTH, WIDTH, batch_first=True)
        self.head = nn.Sequential(nn.Linear(WIDTH, WIDTH), nn.SiLU(), nn.Linear(WIDTH, ACTIONS + 2))

    def forward(self, observations, state=None):
        """From (histories, steps, features) to the logits of each step, and the last state."""
        memories, state = self.gru(self.embed(observations), state)
        free, centre, sharpness = self.head(memories).split([ACTIONS, 1, 1], dim=2)
        # Neighbouring actions are alike, so a bell curve over them saves many updates.
        distance = (torch.linspace(-4, 4, ACTIONS) - centre) * sharpness.exp()
        return free - 4 * (distance**2).log1p(), state

    @torch.no_grad()
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        """One step of each episode in a batch, as `play` and the benchmark ask for it."""
        seen = torch.as_tensor(observation)
        if state is not None:
            # The third number marks an episode's start, when there is nothing to remember.
            state = (torch.as_tensor(state) * (1 - seen[:, 2:3]))[None]
        logits, state = self(seen[:, None], state)
        actions = logits.argmax(2) if deterministic else logits[:, 0].softmax(1).multinomial(1)
        return actions[:, 0].numpy(), state[0].numpy()


def fit(data, label, seed, updates):
    """Supervised learning, with the cross-entropy of the label at every step."""
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    observations, labels = torch.as_tensor(data["observation"]), torch.as_tensor(data[label])
    # Early steps count most in the regret. Late ones still teach the network to keep its memory.
    weights = torch.as_tensor(data["weight"]).float().sqrt() + 0.02
    network = Network(observations.shape[2])
    optimizer = torch.optim.Adam(network.parameters(), betas=(0.9, 0.99), fused=True)
    for update, rows in enumerate(torch.randint(len(labels), (updates, BATCH))):
        logits, _ = network(observations[rows])
        losses = cross_entropy(logits.flatten(0, 1), labels[rows].flatten(), reduction="none")
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        optimizer.zero_grad()
        (losses @ weights[rows].flatten() / BATCH).backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
    return network


def train(task, histories_each=32, length=128, updates=1200):
    """The entry on the track `meta`: `best_action`, from the histories of 256 drawn problems.

    A network goes wrong where its data never went. So a rough one, which has learned from the
    first 32 problems, plays the histories of the others. Each problem costs one solve. Every seed
    trains on the same problems, and is scored on others.
    """
    env = task.make_env(num_envs=32 * histories_each)
    torch.manual_seed(task.seed)
    network, parts = Network(env.single_observation_space.shape[0]), []
    for seed, (problems, effort) in enumerate([(32, updates // 6), (224, updates)]):
        count = problems * histories_each
        parts.append(histories(network, env, count, length, seed, problems, deterministic=False))
        data = {key: np.concatenate([each[key] for each in parts]) for key in parts[0]}
        network = fit(data, "best_action", task.seed, effort)
    return network


def excess_cost(data, env):
    """At each step, how much more its action would cost, if kept for ever, than the best one.

    Both costs are for the history's true rate. So even the Bayes-optimal policy has an excess,
    which falls as it learns that rate.
    """
    problem, rates = env.unwrapped.problem, data["rate"][:, None]
    ages = env.unwrapped.menu.ages(problem, problem.prior_b, problem.prior_c)
    fails = -np.expm1(-rates * ages**problem.shape)  # the chance, for each history and action
    quantiles = (np.arange(100) + 0.5)[:, None, None] / 100
    lives = (-np.log1p(-quantiles * fails) / rates) ** (1 / problem.shape)  # of parts that fail
    failure = fails * np.exp(-problem.discount_rate * lives).mean(axis=0)
    planned = (1 - fails) * np.exp(-problem.discount_rate * ages)
    costs = problem.failure_cost * failure + problem.planned_cost * planned
    risks = costs / (1 - failure - planned)
    taken = np.take_along_axis(risks, data["action"], axis=1)
    return taken.mean(axis=0) / risks.min(axis=1).mean() - 1


def draw(networks, env, episodes, length, picture):
    """Each network beside the policy that it should become, and beside the Bayes-optimal one."""

    def curve(agent, samples=False):
        data = histories(agent, env, episodes, length, TEST_SEED, deterministic=not samples)
        return np.arange(1, length + 1), 100 * excess_cost(data, env)

    figure = Figure(figsize=(1 + 3.3 * len(networks), 3.6), layout="constrained")
    panels = figure.subplots(1, len(networks), sharey=True, squeeze=False)[0]
    optimal = curve(as_agent(solve, env))
    for axes, (label, network) in zip(panels, networks.items(), strict=True):
        _, samples, becomes = RECIPES[label]
        axes.plot(*curve(network, samples), color="C1", linewidth=3, label="network")
        if becomes != "oracle":
            axes.plot(*curve(as_agent(POLICIES[becomes], env)), "C0--", label=becomes)
        axes.plot(*optimal, color="black", linewidth=1, label="Bayes-optimal")
        axes.set(title=f"label: {label}", xlabel="step of the context", xscale="log", yscale="log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.legend()
    panels[0].set_ylabel("cost above that of knowing the rate, %")
    figure.savefig(picture, dpi=110)


def main(arguments=None):
    parser = argparse.ArgumentParser(
        description=__doc__.splitlines()[0], formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--scenario", default="default", help="the one problem of all the histories")
    add("--labels", nargs="+", choices=RECIPES, default=list(RECIPES), help="one network each")
    add("--seeds", nargs="+", type=int, default=[0, 1, 2], help="tune on seeds from 100 up")
    add("--histories", type=int, default=3000, help="how many a network trains on")
    add("--length", type=int, default=64, help="the steps of a history")
    add("--updates", type=int, default=800, help="the gradient steps of each network")
    add("--episodes", type=int, default=2000, help="how many a score or a curve is measured on")
    add("--picture", default="in-context.png", help="where to draw the first seed's networks")
    args = parser.parse_args(arguments)

    env = gym.make_vec("AgeReplacementMemoryDiscrete-v0", ENVS, scenario=args.scenario)
    datasets, networks, medians = {}, {}, {}
    for label in args.labels:
        source, samples, becomes = RECIPES[label]
        regrets = []
        for seed in args.seeds:
            if (source, seed) not in datasets:
                agent = as_agent(POLICIES[source], env)
                datasets[source, seed] = histories(agent, env, args.histories, args.length, seed)
            network = fit(datasets[source, seed], label, seed, args.updates)
            networks.setdefault(label, network)
            score = play(network, env, args.episodes, TEST_SEED, deterministic=not samples)
            regrets.append(score.regret)
            print(f"{label}, seed {seed}: regret {score.regret:.3%} ± {score.stderr:.3%}")
        known = play(as_agent(POLICIES[becomes], env), env, args.episodes, TEST_SEED)
        medians[label] = median(regrets), known.regret
        print(
            f"{label}: median {median(regrets):.3%}. It should become {becomes}, at "
            f"{known.regret:.3%} ± {known.stderr:.3%}"
        )
    draw(networks, env, args.episodes, args.length, args.picture)
    return medians


if __name__ == "__main__":
    main()
