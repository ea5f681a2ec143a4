"""Fitted Q on polynomial features: the offline track's agent, which only ever sees a dataset.

Q is a risk, so the best action has the least. It is a cubic in the action, whose coefficients are
polynomials of the observation, divided by the typical life: parts that last half as long cost about
twice as much. Each round solves by least squares for the Q of the last round's greedy policy.
"""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.polynomial.polynomial import polyval, polyvander
from numpy.typing import ArrayLike, NDArray

from age_env import Problem
from age_env._shared import ByValue, Floats, non_negative_number, positive_number, whole_number
from agents._learners.interface import Check, Description, Learner, Numbers, Training

_POWERS = 4  # of the action


@dataclass(frozen=True, eq=False)
class FittedQ(ByValue, kind="agents.sb3:FittedQ"):
    """The greedy agent: a function from observations to actions.

    Attributes:
        weights: Indexed by the degree in the log typical life, that in 1 / c, and the power of u.
        seen: The least and the greatest observation of the dataset. Q is not trusted beyond them.
        allowed: The actions that u = -1 and u = 1 stand for.
        num_timesteps: The rows of the dataset.
    """

    weights: Floats
    seen: Floats
    allowed: Floats
    num_timesteps: int = 0

    def __call__(self, observations: ArrayLike) -> Floats:
        u = self.greedy(self.features(np.atleast_2d(observations)))
        return np.interp(u, (-1, 1), self.allowed).reshape(*np.shape(observations)[:-1], 1)

    def risks(self, observations: Floats) -> Floats:
        """Q at the greedy action."""
        features = self.features(observations)
        cubic = (features @ self.weights.reshape(-1, _POWERS)).T
        return polyval(self.greedy(features), cubic, tensor=False) / np.exp(2 * observations[:, 0])

    def features(self, observations: ArrayLike) -> Numbers:
        log_life, half_log_c = np.clip(observations, *self.seen).T
        life = np.interp(log_life, self.seen[:, 0], (-1, 1))
        doubt = 2 * np.exp(2 * (self.seen[0, 1] - half_log_c)) - 1
        sizes = self.weights.shape
        return _products(legvander(life, sizes[0] - 1), legvander(doubt, sizes[1] - 1))

    def greedy(self, features: Numbers) -> Floats:
        """The u of least Q: an end of [-1, 1], or the cubic's one dip."""
        _, q1, q2, q3 = cubic = (features @ self.weights.reshape(-1, _POWERS)).T
        with np.errstate(all="ignore"):
            dip = np.nan_to_num(-q1 / (q2 + np.sqrt(q2**2 - 3 * q1 * q3))).clip(-1, 1)
        choices = np.array([dip, np.full_like(dip, -1), np.ones_like(dip)])
        return np.choose(polyval(choices, cubic, tensor=False).argmin(axis=0), choices)


def fit(
    dataset: Mapping[str, NDArray[np.number]],
    *,
    degree: int,
    reach: float,
    ridge: float,
    rounds: int,
) -> FittedQ:
    """Learn from the rows of `baselines.offline.dataset`. Nothing is drawn at random.

    Args:
        degree: That of Q in the log typical life.
        reach: How far an action may lie from the dataset's mean, in its standard deviations.
        ridge: The penalty on the weights by which the best action varies with the observation.
        rounds: Of policy iteration, which starts from the mean action.
    """
    before, after = (dataset[key].astype(float) for key in ("observation", "next_observation"))
    taken = dataset["action"][:, 0].astype(float)
    allowed = np.clip(taken.mean() + reach * taken.std() * np.array([-1, 1]), -1, 1)
    if allowed[0] >= allowed[1]:
        raise ValueError("every action in the dataset is the same. Pass one with more steps.")
    seen = np.array([before.min(axis=0), before.max(axis=0)])
    agent = FittedQ(np.zeros((degree + 1, 2, _POWERS)), seen, allowed, len(taken))
    u = (2 * taken - allowed.sum()) / np.ptp(allowed)
    here, there = _products(agent.features(before), polyvander(u, 3)), agent.features(after)

    # In units of 1 / typical life. The chance to go on is less noisy than whether the episode did.
    life, next_life = np.exp(2 * before[:, 0]), np.exp(2 * after[:, 0])
    losses, carried = -dataset["reward"] * life, dataset["discount"] * life / next_life
    in_life, in_doubt, power = np.indices(agent.weights.shape).reshape(3, -1)
    penalty = np.diag(ridge * (power > 0) * (in_life + in_doubt) ** 2)
    for _ in range(rounds):
        following = carried[:, None] * _products(there, polyvander(agent.greedy(there), 3))
        weights = np.linalg.lstsq(here.T @ (here - following) + penalty, here.T @ losses, 1e-12)[0]
        agent = replace(agent, weights=weights.reshape(agent.weights.shape))
    return agent


@dataclass(frozen=True, kw_only=True)
class FittedQLearner(Learner[FittedQ]):
    """`options` are the arguments of `fit`, and `steps` is the size of the dataset."""

    algorithm: str = "FittedQ"

    model_file = "weights.npz"
    checks: ClassVar[Mapping[str, Check]] = {
        "degree": partial(whole_number, least=0, most=6),
        "reach": positive_number,
        "ridge": non_negative_number,
        "rounds": partial(whole_number, most=100),
    }

    def train(self, training: Training) -> FittedQ:
        assert training.dataset is not None
        return fit(training.dataset, **self.options)

    def save(self, model: FittedQ) -> bytes:
        np.savez(buffer := io.BytesIO(), **vars(model))
        return buffer.getvalue()

    def load(self, content: bytes, description: Description, problem: Problem | None) -> FittedQ:
        held = np.load(io.BytesIO(content), allow_pickle=False)
        return FittedQ(held["weights"], held["seen"], held["allowed"], int(held["num_timesteps"]))

    @property
    def title(self) -> str:
        return "age-env's fitted Q iteration"


def _products(left: Numbers, right: Numbers) -> Numbers:
    """For each row, every column of `left` times every column of `right`."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
