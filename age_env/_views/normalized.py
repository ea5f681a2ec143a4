"""The normalized view. It keeps the log of the belief's typical life."""

from collections.abc import Sequence

import numpy as np

from age_env._core import Params, State
from age_env._ops import Flags, Floats, Ops, V
from age_env._problem import Problem, whole_failures
from age_env._views.view import FEATURE_BOUND, View


class Normalized(View, kind="age_env:normalized view"):
    """The decisions of `AgeReplacement-v0`, shaped for neural networks.

    Let η = (b / c) ** (1 / shape) be the typical life under the current belief.

    Action:
        u in Box(-1, 1, (1,), float32) sets the age min_age + η * (1 + u) / (1 - u). Values outside
        the box are clipped. u = 1, like any age of A or more, means "run to failure". NaN is an
        error.

    Observation:
        (1 + log(discount_rate * η) / 2, log(c) / 2) in float32.

    Reward:
        -cost * exp(-discount_rate * x) for a step of length x. Use gamma = 1.

    End:
        Terminated with probability 1 - exp(-discount_rate * x) after each step. This does the
        discounting, so the expected return is minus the risk.
    """

    shows_belief = follows_belief = True
    tells_time = False

    def bounds(self, params: Params[float]) -> tuple[Sequence[float], Sequence[float]]:
        # The same for every problem, so that an agent can move between them.
        return [-FEATURE_BOUND] * 2, [FEATURE_BOUND] * 2

    def constants(self, params: Params[V], ops: Ops[V]) -> tuple[V, ...]:
        return (ops.log(params.discount_rate) / 2 + 1,)

    def start(self, params: Params[V], b: V, c: V, ops: Ops[V]) -> tuple[V, ...]:
        return (ops.log(b / c) / params.shape,)

    def keep(
        self, params: Params[V], b: V, c: V, duration: V, failed: Flags, ops: Ops[V]
    ) -> tuple[V, ...]:
        return (ops.log(b / c) / params.shape,)

    def observe(self, params: Params[V], state: State[V], ops: Ops[V]) -> tuple[V, ...]:
        return 0.5 * state.kept[0] + params.constants[0], 0.5 * ops.log(state.c)

    def beliefs(self, problem: Problem, seen: Floats, before: Floats | None) -> Floats:
        c, _ = whole_failures(problem, np.exp(2 * seen[:, 1]))
        life = np.exp(2 * (seen[:, 0] - 1)) / problem.discount_rate
        return np.column_stack([c * life**problem.shape, c, np.zeros(len(c))])

    def stretch(self, params: Params[V], state: State[V], odds: V, ops: Ops[V]) -> V:
        odds *= ops.exp(state.kept[0])
        return odds

    def odds(self, params: Params[V], state: State[V], excess: V, ops: Ops[V]) -> V:
        return excess / ops.exp(state.kept[0])


NORMALIZED_VIEW = Normalized()
