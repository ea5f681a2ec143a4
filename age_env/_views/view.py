"""What every view offers. A view's own docstring is what `help` shows of its environments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from age_env._checks import require_within
from age_env._core import Params, State
from age_env._ops import Flags, Floats, Ops, V, Values
from age_env._pickles import ByValue
from age_env._problem import Problem

FEATURE_BOUND = 50.0


@dataclass(frozen=True)
class View(ByValue):
    """The defaults are those of a view that is shaped for neural networks.

    Its action u lies in [-1, 1], and it sets an age through the odds (1 + u) / (1 - u). Methods
    that take `ops` are pure, and run on floats, NumPy arrays and JAX tracers.

    Attributes:
        shows_belief: Whether one observation determines the belief.
        tells_time: Whether the observations so far determine t.
        follows_belief: Whether `stretch` is in proportion to the belief's typical life. Otherwise
            it is in proportion to the prior's.
        ends_at_random: Whether a random end pays the discount. Otherwise the reward does.
        has_odds: Whether actions lie in [-1, 1] and go through `stretch`, as a menu needs.
    """

    shows_belief: ClassVar[bool]
    tells_time: ClassVar[bool]
    follows_belief: ClassVar[bool]
    ends_at_random: ClassVar[bool] = True
    has_odds: ClassVar[bool] = True
    dtype: ClassVar[np.dtype] = np.dtype(np.float32)

    # What the agent sees

    def check(self, problem: Problem) -> None:
        """Refuse a problem whose observations would leave their bounds."""
        pace = problem.discount_rate * problem.typical_life
        require_within("discount_rate × typical life", pace, (1e-12, 1e12), "Change either.")

    def bounds(self, params: Params[float]) -> tuple[Sequence[float], Sequence[float]]:
        """The least and the greatest observation."""
        raise NotImplementedError

    def constants(self, params: Params[V], ops: Ops[V]) -> tuple[V, ...]:
        """`params.constants`: whatever is worth working out once for a problem."""
        return ()

    def start(self, params: Params[V], b: V, c: V, ops: Ops[V]) -> tuple[Values, ...]:
        """`state.kept` before any step."""
        return ()

    def keep(
        self, params: Params[V], b: V, c: V, duration: V, failed: Flags, ops: Ops[V]
    ) -> tuple[V, ...]:
        """`state.kept` after a step that ended with this belief."""
        return ()

    def observe(self, params: Params[V], state: State[V], ops: Ops[V]) -> tuple[Values, ...]:
        """The entries of the observation, which are numbers or flags."""
        raise NotImplementedError

    def beliefs(self, problem: Problem, seen: Floats, before: Floats | None) -> Floats:
        """Rows of (b, c, t) from rows of observations, given those of the step before, if any."""
        raise NotImplementedError

    # What an action means

    def stretch(self, params: Params[V], state: State[V], odds: V, ops: Ops[V]) -> V:
        """How far the age lies above `min_age`. An array of odds may be overwritten."""
        raise NotImplementedError

    def odds(self, params: Params[V], state: State[V], excess: V, ops: Ops[V]) -> V:
        """The inverse of `stretch`."""
        raise NotImplementedError

    def age_of(self, params: Params[V], state: State[V], action: V, ops: Ops[V]) -> V:
        """The age that an action sets: at least `min_age`, and infinite from the top on."""
        # In place, because new arrays take time.
        odds = ops.clip(action, -1.0, 1.0)
        against = abs(1.0 - odds)  # abs keeps JAX's compiler from rounding the guard into the 1
        against += ops.tiny  # lost in rounding unless u is 1, where it gives an age past the top
        odds += 1.0
        odds /= against
        age = self.stretch(params, state, odds, ops)
        age += params.min_age
        return ops.never_from(age, params.top)

    def action_of(self, params: Params[V], state: State[V], age: V, ops: Ops[V]) -> V:
        """The inverse of `age_of`."""
        excess = ops.maximum(age - params.min_age, 0.0)
        return 1 - 2 / (1 + self.odds(params, state, excess, ops))
