"""Does a recurrent agent hold the belief? Regress log b and log c on ppo_gru's state, and draw it.

python examples/probe_memory.py [FOLDER] [PICTURE]

FOLDER is one from `age-rl train --track memory`, by default a published run. The control is an
untrained cell that sees the same observations, since a random cell remembers much too.
"""

import copy
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from matplotlib.figure import Figure

from agents.sb3 import load_agent
from baselines.scoring import trace

PUBLISHED = Path(__file__).parents[1] / "results/weights/memory/default"
EPISODES = 2000


class WithControl:
    """Acts as the trained network. Its state is that network's, then an untrained one's."""

    def __init__(self, trained):
        self.trained, self.untrained = trained, copy.deepcopy(trained)
        torch.manual_seed(0)
        self.untrained.cell.reset_parameters()

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        first, second = (None, None) if state is None else np.hsplit(state, 2)
        action, first = self.trained.predict(observation, first, episode_start)
        _, second = self.untrained.predict(observation, second, episode_start)
        return action, np.hstack([first, second])


def regress(states, truth, held_out):
    """Fit by least squares on the other episodes. Return the held-out estimates and their R²."""
    inputs = np.column_stack([states, np.ones(len(states))])
    estimates = inputs[held_out] @ np.linalg.lstsq(inputs[~held_out], truth[~held_out])[0]
    return estimates, 1 - np.mean((estimates - truth[held_out]) ** 2) / truth[held_out].var()


def main(folder=PUBLISHED, picture="probe.png"):
    saved = load_agent(folder)
    if getattr(saved.model, "cell", None) is None:
        sys.exit(f"{folder} holds no ppo_gru. Train one with age-rl train --track memory.")
    env = gym.make_vec("AgeReplacementMemory-v0", EPISODES, problem=saved.problem)
    steps = trace(WithControl(saved.model), env, episodes=EPISODES, seed=0)
    trained, untrained = np.hsplit(steps["state"], 2)
    inputs = {
        "trained cell": trained,
        "untrained cell": untrained,
        "last observation": steps["observation"],
    }
    held_out, scores = steps["episode"] % 2 == 1, {}

    figure = Figure(figsize=(10, 6), layout="constrained")
    for name, panels in zip("bc", figure.subplots(2, 3, sharex="row", sharey="row"), strict=True):
        truth = np.log(steps[name])
        for (source, states), axes in zip(inputs.items(), panels, strict=True):
            estimates, scores[name, source] = regress(states, truth, held_out)
            axes.plot(truth[held_out], estimates, ".", markersize=2, alpha=0.15)
            axes.axline((0, 0), slope=1, color="black", linewidth=0.8)
            axes.set(title=f"{source}: R² = {scores[name, source]:.4f}", xlabel=f"true log {name}")
            print(f"log {name} from the {source}: R^2 = {scores[name, source]:.4f}")
        panels[0].set_ylabel(f"estimated log {name}")
    figure.savefig(picture, dpi=100)
    return scores


if __name__ == "__main__":
    main(*sys.argv[1:])
