"""What the single environment and the batch share: their choices, and what scoring asks of them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from age_env._checks import for_each_machine, numbers
from age_env._codec import Codec
from age_env._core import Outcome, Params, State
from age_env._gymnasium.base import BaseEnv, Fixed, Starts
from age_env._ops import Flags, Floats, Mask, Ops, V, Values
from age_env._plant import Dials
from age_env._plant.running import RunningPlant
from age_env._problem import Problem, Problems, UnknownArgumentError
from age_env._tape import Decision, Taped
from age_env._views import Menu


class Description(NamedTuple):
    """All that scoring needs to know of an environment.

    Attributes:
        codec: Its choices and its menu, on the problem that it keeps.
        drawn: The problems of the running episodes, if it draws them.
    """

    codec: Codec
    drawn: Problem | Problems | None
    true_rate: float | None
    true_shape: float | None
    uniform_info: bool
    starts: Starts


class ScoredEnv(Taped, BaseEnv):
    """An environment that is a row of choices, and so has a known optimum."""

    actions, machines, distractors, pay_every = Fixed(), Fixed(), Fixed(), Fixed()
    _plant: RunningPlant | None = None
    _running: Flags  # whether its episode goes on, or those of a batch

    @property
    def menu(self) -> Menu | None:
        """What `solve` and the scoring tools take as `menu`. It is None without `actions`."""
        return self._menu

    def _describe(self) -> Description:
        drawn = self.problem if self._draws_problems else None
        truth = self.true_rate, self.true_shape
        return Description(self._codec, drawn, *truth, self._uniform_info, self._starts)

    def _acting(self) -> Mask:
        """For each environment and machine, whether the next step uses its action."""
        running = np.reshape(self._running, (-1, 1))
        return running & self._plant.ledger.running if self._plant else running

    def _dial_arguments(self, machines: int, distractors: int, pay_every: int) -> dict[str, int]:
        """Those of a plant, checked. Any other id has none."""
        dials = Dials(machines, distractors, pay_every)
        if self._row.dials:
            return vars(dials)
        if dials != Dials():
            raise UnknownArgumentError(
                "machines, distractors and pay_every are unknown arguments for this id. Use "
                "AgeReplacementPlant-v0."
            )
        return {}

    def _codec_for(self, problem: Problem) -> Codec:
        dials = self._row.dials and Dials(self.machines, self.distractors, self.pay_every)
        return Codec(problem, self.tail, replace(self._row, actions=self.actions, dials=dials))

    def _read_actions(self, actions: ArrayLike, running: Mask) -> Floats:
        """The continuous actions, in the shape of `running`. Where that is false, anything goes."""
        read = self._menu.read if self._menu else numbers
        if self._plant is None:
            return read(actions, len(running), ~running)
        flat = for_each_machine(actions, running)
        return read(flat, running.size, ~running.ravel()).reshape(running.shape)

    def _write_tapes(
        self,
        params: Params[V],
        before: State[V],
        outcome: Outcome[V],
        running: Flags,
        hidden: tuple[Problem | Problems, V, Values],
        ops: Ops[V],
    ) -> None:
        """`hidden` is the problem, the rate and the episode's number, which nothing may change."""
        (b, c, t, *_), (problem, rate, episode) = before, hidden
        # With a random end, a step that is reached counts in full.
        weight = ops.exp(-(0.0 if self._view.ends_at_random else params.discount_rate) * t)
        # These are new arrays, since the outcome's own go to the agent.
        failed, last = outcome.failed & running, outcome.terminated & running
        loss, discount = -outcome.reward, outcome.discount * running
        facts = outcome.age, failed, loss, weight, t == 0, last, problem, running, rate, discount
        owed = self._plant.ledger.owed if self._plant else 0.0
        decision = Decision(b, c, t, *facts, episode, owed)
        for tape in self._tapes.values():
            tape.append(decision)
