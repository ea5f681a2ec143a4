"""The raw view."""

from collections.abc import Sequence

import numpy as np

from age_env._core import Params, State
from age_env._limits import MOST_FAILURES
from age_env._ops import Floats, Ops, V
from age_env._problem import Problem
from age_env._views.view import View


class Raw(View, kind="age_env:raw view"):
    """Fox's Markov decision process as it stands.

    Action:
        The age at which to replace the next part, in Box(min_age, A, (1,), float32). A lower age
        is raised to min_age. The top, or anything above it, means "run to failure". NaN is an
        error.

    Observation:
        (b, c, t) in float64, which starts at (prior_b, prior_c, 0). A step of length x adds
        x**shape to b, x to the time t, and 1 to c if the part failed.

    Reward:
        -cost * exp(-discount_rate * t) at the step's end, where cost is failure_cost or
        planned_cost. The discount is in the reward, so use gamma = 1.

    End:
        Terminated once t >= A. There is no step limit.
    """

    shows_belief = tells_time = True
    follows_belief = ends_at_random = has_odds = False
    dtype = np.dtype(np.float64)

    def check(self, problem: Problem) -> None:
        """The bounds follow the problem."""

    def bounds(
        self, params: Params[float], items: int = 1
    ) -> tuple[Sequence[float], Sequence[float]]:
        """Steps start before the end time, and none of the `items` parts outlives it."""
        most_b = params.prior_b + 2 * items * params.end**params.shape
        # Twice b, for rounding.
        return (0, 0, 0), (2 * most_b, params.prior_c + MOST_FAILURES, 2 * params.end)

    def observe(self, params: Params[V], state: State[V], ops: Ops[V]) -> tuple[V, ...]:
        return state[:3]

    def beliefs(self, problem: Problem, seen: Floats, before: Floats | None) -> Floats:
        return seen[:, :3]

    def age_of(self, params: Params[V], state: State[V], action: V, ops: Ops[V]) -> V:
        return ops.never_from(ops.maximum(action, params.min_age), params.top)

    def action_of(self, params: Params[V], state: State[V], age: V, ops: Ops[V]) -> V:
        return ops.where(age < params.top, ops.maximum(age, params.min_age), params.end)


RAW_VIEW = Raw()
