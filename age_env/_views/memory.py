"""The memory view. It keeps the log of the last step's length, and whether that part failed."""

from collections.abc import Sequence

import numpy as np

from age_env._core import Params, State
from age_env._ops import Flags, Floats, Ops, V, Values
from age_env._problem import Problem
from age_env._views.view import FEATURE_BOUND, View


class Memory(View, kind="age_env:memory view"):
    """The agent sees only what became of the last part.

    The history determines the belief, so the least risk is that of the other ids. To reach it an
    agent must learn Bayes' rule as well as the policy. Let η0 be the prior's typical life.

    Action:
        u in Box(-1, 1, (1,), float32) sets the age min_age + η0 * ((1 + u) / (1 - u))**2. Values
        outside the box are clipped. u = 1, like any age of A or more, means "run to failure". NaN
        is an error.

    Observation:
        (log(x / η0), failed, 0) in float32, where x is the length of the last step. The logarithm
        is kept above -50. The first observation is (0, 0, 1).

    Reward and end:
        Those of `AgeReplacementNormalized-v0`.
    """

    shows_belief = follows_belief = False
    tells_time = True

    def bounds(self, params: Params[float]) -> tuple[Sequence[float], Sequence[float]]:
        return (-FEATURE_BOUND, 0, 0), (FEATURE_BOUND, 1, 1)

    def start(self, params: Params[V], b: V, c: V, ops: Ops[V]) -> tuple[Values, ...]:
        return 0.0, False

    def keep(
        self, params: Params[V], b: V, c: V, duration: V, failed: Flags, ops: Ops[V]
    ) -> tuple[V, ...]:
        return ops.maximum(ops.log(duration / params.typical_life), -FEATURE_BOUND), failed

    def observe(self, params: Params[V], state: State[V], ops: Ops[V]) -> tuple[Values, ...]:
        log_duration, failed = state.kept
        return log_duration, failed, state.t == 0.0

    def beliefs(self, problem: Problem, seen: Floats, before: Floats | None) -> Floats:
        """Bayes' rule."""
        starts, prior = seen[:, 2:3] > 0.5, np.array([problem.prior_b, problem.prior_c, 0.0])
        if starts.all():
            return np.tile(prior, (len(seen), 1))
        if before is None or len(before) != len(seen):
            raise ValueError(
                "where the belief is hidden, the agent must see every observation from the reset "
                "on. Keep each episode at its place in the batch, and pass predict the state that "
                "it last returned."
            )
        duration = problem.typical_life * np.exp(seen[:, 0])
        added = np.column_stack([duration**problem.shape, seen[:, 1].round(), duration])
        return np.where(starts, prior, before + added)

    def stretch(self, params: Params[V], state: State[V], odds: V, ops: Ops[V]) -> V:
        odds *= odds
        odds *= params.typical_life
        return odds

    def odds(self, params: Params[V], state: State[V], excess: V, ops: Ops[V]) -> V:
        return ops.power(excess / params.typical_life, 0.5)


MEMORY_VIEW = Memory()
