"""The optimal policy when adapting has a cost (Fox 1965, Section 7).

Each adaptive stage costs a fee ψ, paid when it starts. At any stage the agent may instead freeze
one age for ever, at the risk F of the best fixed age. With m adaptive stages left,

    U_0 = F,    U_m = min(F, ψ + min over a of Φ + T[a, U_(m-1)]).

The report puts its R_NN for F, which is not the risk of any policy. With no cap, U is the fixed
point, and the oracle's sweep finds it. Grids are refined until two agree, as for the oracle.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats, Mask, Retired, non_negative_number, whole_number
from baselines._bellman.fixed_age import FixedAges
from baselines._bellman.grid import Grid
from baselines._bellman.growing_table import GrowingTable
from baselines._bellman.newton import Rules
from baselines._bellman.refine import checked_tolerance
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.stored import SolvedAgain
from baselines._bellman.sweep import sweep
from baselines._bellman.table import Table

__all__ = ["AdaptingSolution", "solve_adapting"]

_solve = Retired  # The first release's pickles name it.
_MOST_STAGES = 500
_LEAST_TOLERANCE = 1e-5


@dataclass(frozen=True, kw_only=True)
class _Plan(Table):
    """`futures[m]` is U_m, up to the cap less one or until it stops changing."""

    fixed: FixedAges
    fee: float
    cap: float
    futures: list[Table]

    def risk(self, z: Floats, c: Floats) -> Floats:
        return self.decide(z, c, np.full(len(z), self.cap))[0]

    def decide(self, z: Floats, c: Floats, stages_left: Floats) -> tuple[Floats, Floats, Floats]:
        """The risk, the age, and whether to freeze it."""
        log_age, log_frozen = self.fixed.best(z, c)
        risk, age, freezes = np.exp(log_frozen), self.scaled.age(log_age), np.ones(len(z))
        for left in np.unique(stages_left[stages_left > 0]):
            rows = np.flatnonzero(stages_left == left)
            future = self.futures[int(min(left, len(self.futures))) - 1]
            adapting = self.fee + future.risk(z[rows], c[rows])
            # Without a fee adapting never loses, whatever the rounding says.
            pays = (adapting < risk[rows]) | (self.fee == 0)
            rows = rows[pays]
            risk[rows], freezes[rows] = adapting[pays], 0
            age[rows] = future.age(z[rows], c[rows])
        return risk, age, freezes


class AdaptingSolution(SolvedAgain, kind="baselines.adapting:AdaptingSolution"):
    """When to freeze, at what age, and at what risk. Make one with `solve_adapting`.

    Arguments broadcast. `stages` is the number of adaptive stages used so far.

    Attributes:
        problem, adapting_cost, max_stages: What was solved.
        error: The estimated relative error of the risk at the prior.
        converged: Whether the tolerance was reached.
    """

    def __init__(
        self, problem: Problem, adapting_cost: float, max_stages: int | None, tolerance: float
    ) -> None:
        self.problem = problem
        self.adapting_cost = non_negative_number("adapting_cost", adapting_cost)
        if max_stages is not None:
            max_stages = whole_number("max_stages", max_stages, least=0, most=_MOST_STAGES)
        self.max_stages = max_stages
        self._cap = np.inf if max_stages is None else max_stages
        self._tolerance = checked_tolerance(tolerance, least=_LEAST_TOLERANCE)
        self._solve()

    def _solve(self) -> None:
        scaled, tolerance = ScaledProblem.of(self.problem), self._tolerance
        solve = partial(_solve_on, self.adapting_cost / scaled.money, self._cap, tolerance)
        self._solution = GrowingTable(scaled, tolerance, solve)
        self.error = max(self._solution.error, FixedAges.ERROR)
        self.converged = self._solution.converged

    def risk(self, b: ArrayLike, c: ArrayLike, stages: ArrayLike = 0) -> Floats:
        """The least expected total loss, fees included."""
        return self.problem.planned_cost * self._ask(0, b, c, stages)

    def age(self, b: ArrayLike, c: ArrayLike, stages: ArrayLike = 0) -> Floats:
        """The age to set: for ever where `freezes`, and otherwise for one stage."""
        return self._ask(1, b, c, stages)

    def freezes(self, b: ArrayLike, c: ArrayLike, stages: ArrayLike = 0) -> Mask:
        """Whether to stop adapting now."""
        return self._ask(2, b, c, stages) > 0

    def act(self, observation: ArrayLike) -> Floats:
        """The optimal action in `AgeReplacementAdapting-v0`, for one observation or a batch."""
        states = np.asarray(observation, dtype=float)
        if states.shape[-1:] != (5,):
            raise ValueError(
                f"observation has shape {states.shape}. Pass (b, c, t, stages, frozen_age) on its "
                "last axis."
            )
        actions = np.stack([states[..., 4], np.ones(states.shape[:-1])], axis=-1)
        free = states[..., 4] == 0
        if free.any():
            b, c, _, stages, _ = states[free].T
            switch = np.where(self.freezes(b, c, stages), 1.0, -1.0)
            actions[free] = np.column_stack([self.age(b, c, stages), switch])
        return actions

    def _ask(self, part: int, b: ArrayLike, c: ArrayLike, stages: ArrayLike) -> Floats:
        def answer(plan: _Plan, z: Floats, c: Floats, used: Floats) -> Floats:
            valid = np.isfinite(used) & (used >= 0) & (used <= self._cap) & (used == used.round())
            if not valid.all():
                raise ValueError(
                    f"stages must be a whole number from 0 to max_stages, got {used[~valid][0]:g}."
                )
            return plan.decide(z, c, self._cap - used)[part]

        return self._solution.ask(answer, b, c, stages)


def solve_adapting(
    problem: Problem,
    adapting_cost: float = 0.05,
    max_stages: int | None = None,
    *,
    tolerance: float = 1e-4,
) -> AdaptingSolution:
    """Solve the problem with a fee for each adaptive stage.

    `max_stages` caps the adaptive stages, at up to 500; None sets no cap. `tolerance` is the
    relative error to reach at the prior, from 1e-5 to 1e-2.
    """
    return AdaptingSolution(problem, adapting_cost, max_stages, tolerance)


def _solve_on(
    fee: float, cap: float, tolerance: float, scaled: ScaledProblem, grid: Grid, start: Table | None
) -> _Plan:
    fixed = start.fixed if isinstance(start, _Plan) else FixedAges(scaled, grid.axis.nodes[0])
    z, c = grid.beliefs
    frozen = fixed.best(z.ravel(), c.ravel())[1].reshape(z.shape)
    if cap == np.inf:
        rules = Rules(fee=fee, log_stop_risk=frozen if fee else None)
        futures = [sweep(scaled, grid, None, tolerance, rules)]
    else:
        futures = list(Table(scaled, grid, frozen).sequence(cap, tolerance / 100, fee, frozen))
    last = futures[-1].log_risk, futures[-1].unsettled
    return _Plan(scaled, grid, *last, fixed=fixed, fee=fee, cap=cap, futures=futures)
