"""How far a Q-learner's values are from the optimal ones, and from its own true ones."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass

import numpy as np
from gymnasium.vector import VectorEnv

from agents._learners.interface import QValues
from baselines.scoring import trace

_SHARES = (0.05, 0.1, 0.2, 0.3, 0.45, 0.6, 0.8, 1.0)  # of the budget, at which a run is measured
_EPISODES = 96
_SEED = 2**125  # far from any that training uses


@dataclass(frozen=True)
class ValueErrors:
    """An error is the mean size of a gap over the greedy agent's steps, as a share of the truth.

    Attributes:
        q_start: The value that the agent gives the start, in the environment's rewards.
        q_start_optimal: The start's optimal value, which is minus the least risk.
        q_start_own: The start's true value when the agent acts, from a sample of episodes.
        q_error_optimal: The error against Q*, at the action that the agent takes.
        q_error_own: The same against the true value of going on as the agent does. That value is
            sampled, and its noise adds to the error.
    """

    q_start: float
    q_start_optimal: float
    q_start_own: float
    q_error_optimal: float
    q_error_own: float


def value_errors(q_values: QValues, env: VectorEnv, episodes: int, seed: int) -> ValueErrors:
    steps = trace(lambda seen: q_values(seen).argmax(axis=1), env, episodes, seed)
    learned, own = q_values(steps["observation"]).max(axis=1), steps["agent_q"]
    optimal = steps["optimal_q"][np.arange(len(own)), steps["action"]]
    return ValueErrors(
        q_start=float(learned[0]),
        q_start_optimal=float(steps["optimal_q"][0].max()),
        q_start_own=float(own[steps["step"] == 0].mean()),
        q_error_optimal=float(abs(learned - optimal).sum() / abs(optimal).sum()),
        q_error_own=float(abs(learned - own).sum() / abs(own).sum()),
    )


class ValueLog:
    """Logs the `ValueErrors` at fixed shares of the budget. The learner is told nothing."""

    def __init__(
        self, make_env: Callable[[int], VectorEnv], budget: int, log: Callable[..., object]
    ) -> None:
        self._make_env, self._log = make_env, log
        self._due = [share * budget for share in _SHARES]

    def __call__(self, steps: int, q_values: QValues) -> None:
        if self._due and steps >= self._due[0]:
            self._due = [due for due in self._due if due > steps]
            with closing(self._make_env(_EPISODES)) as env:
                self._log(steps, **asdict(value_errors(q_values, env, _EPISODES, _SEED)))
