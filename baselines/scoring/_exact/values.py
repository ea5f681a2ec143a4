"""The true V and Q of a policy, at every belief that episodes reach."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from age_env import Problem
from age_env._shared import Floats, Menu
from baselines._bellman.backup import Backup
from baselines._bellman.flow import JUMP_FACTOR
from baselines._bellman.scaled import flat_beliefs
from baselines._bellman.stored import SolvedAgain
from baselines._bellman.table import Table
from baselines._policies import Ask, Policy, asking
from baselines.scoring._exact.evaluation import AtPrior
from baselines.scoring._exact.policy_table import (
    TOLERANCE,
    USELESS_ERROR,
    PolicyTable,
    Unresolved,
    warn_past_tolerance,
)
from baselines.scoring._exact.probing import Reach
from baselines.scoring._exact.skipped import worst_skipped_error

# Lets in a c that has been through float32.
_SLACK = 1e-5
_WITNESSES = 256
_SAME_AGE = 1e-5  # in age / (age + typical life), and above a float32 network's rounding


class PolicyValues(SolvedAgain, kind="baselines.scoring:PolicyValues"):
    """The risks of following one policy. Make one with `policy_values`.

    Arguments broadcast. Risks are in the problem's units and discounted to the start of the step,
    so a critic's value is minus the risk.

    Attributes:
        problem, noise, menu: As given.
        error: The estimated relative error of `risk` and `action_risk`, at the worst belief.
        converged: Whether `error` is within 1e-3. If not, there was an `AccuracyWarning`.
    """

    _TABLES = ("_visited", "_beyond", "_reach", "_log_ages")
    noise = 0.0
    menu: Menu | None = None
    # b, c and the age at some beliefs, which show whether a pickle's policy is still the same.
    _witnesses = np.zeros((3, 0))

    def __init__(
        self, problem: Problem, policy: Policy, *, noise: float = 0.0, menu: Menu | None = None
    ) -> None:
        self.problem, self._policy, self.noise, self.menu = problem, policy, noise, menu
        self._solve()

    def _solve(self) -> None:
        self._require_unchanged(*self._witnesses)
        self.error = 0.0
        solution = self._everywhere(Reach.visited)
        self._visited, self._reach = solution.solved, solution.probe.reach
        nodes = np.flatnonzero(self._reach.visited(*self._visited.grid.beliefs))
        self._witnesses = self._solved_ages(
            np.random.default_rng(0).permutation(nodes)[:_WITNESSES]
        )

    @property
    def _ask(self) -> Ask:
        return asking(self.problem, self._policy, self.menu)

    @cached_property
    def _beyond(self) -> Table:
        """Kept apart, since an agent is often wild where it never goes."""
        self._require_unchanged(*self._witnesses)
        return self._everywhere(Reach.holds).solved

    def _everywhere(self, counts: Callable[..., np.ndarray]) -> "_Everywhere":
        solution = _Everywhere(self.problem, self._policy, self.noise, self.menu, counts)
        self.error = max(self.error, solution.error)
        self.converged = self.error <= TOLERANCE
        warn_past_tolerance(solution.error)
        return solution

    def _solved_ages(self, nodes: np.ndarray) -> Floats:
        """b, c and the age that was solved with, at those of these nodes that were asked about."""
        table, scaled = self._visited, self._visited.scaled
        z, c, log_ages = (x.ravel()[nodes] for x in (*table.grid.beliefs, table.log_ages))
        return np.array([scaled.b(z, c), c, scaled.age(log_ages)])[:, self._reach.holds(z, c)]

    def _nodes_around(self, z: Floats, c: Floats) -> np.ndarray:
        grid = self._visited.grid
        left = grid.layers.c.searchsorted(c - 0.5) * len(grid.axis.nodes) + grid.axis.cell(z)
        return np.union1d(left, left + 1)

    def _require_unchanged(self, b: Floats, c: Floats, ages: Floats) -> None:
        if not len(b):
            return
        now = np.maximum(self._ask(b, c, 0 * b), self.problem.effective_min_age)
        shares = expit(np.log([ages, now]) - np.log(b / c) / self.problem.shape)
        changes = np.abs(shares[1] - shares[0])
        if changes.max() > _SAME_AGE:
            at = changes.argmax()
            raise ValueError(
                f"the policy has changed since policy_values solved it: at b = {b[at]:g}, c = "
                f"{c[at]:g} its age was {ages[at]:g}, and is {now[at]:g}. Call policy_values "
                "again, or give it a copy of a model that goes on training."
            )

    def risk(self, b: ArrayLike, c: ArrayLike) -> Floats:
        """V: the expected total loss of following the policy from this belief."""
        return self._risk(b, c)

    def action_risk(self, b: ArrayLike, c: ArrayLike, age: ArrayLike) -> Floats:
        """Q: the risk of setting exactly this age once, and following the policy afterwards.

        An age below `min_age` is raised to it, as in the environments.
        """
        return self._risk(b, c, age)

    def _risk(self, b: ArrayLike, c: ArrayLike, *age: ArrayLike) -> Floats:
        scaled, problem = self._visited.scaled, self.problem
        shape, (flat_b, flat_c, *ages) = flat_beliefs(b, c, *age)
        whole = problem.prior_c + np.maximum(np.rint(flat_c - problem.prior_c), 0)
        z = scaled.z(flat_b, whole)
        solved = (np.abs(flat_c - whole) < _SLACK * whole) & self._reach.holds(z, whole)
        if not solved.all():
            raise ValueError(
                f"b = {flat_b[~solved][0]:g}, c = {flat_c[~solved][0]:g} was not solved: no "
                f"episode from prior_b = {problem.prior_b:g}, prior_c = {problem.prior_c:g} comes "
                "near. Call policy_values again with it as the prior, and the same min_age."
            )
        if not len(z):
            return np.empty(shape)
        if not age:
            self._require_unchanged(*self._witnesses)
            self._require_unchanged(*self._solved_ages(self._nodes_around(z, whole)))
        # At the very b that was given, since a rounding error could cross a threshold.
        log_ages = scaled.log_age(ages[0] if age else self._ask(flat_b, flat_c, 0 * z))
        risks, visited = np.empty(len(z)), self._reach.visited(z, whole)
        for rows in filter(np.any, (visited, ~visited)):
            table = self._visited if rows is visited else self._beyond
            if age and self.noise:  # a given age is set as it is
                table = replace(table, scaled=replace(scaled, noise=0.0))
            risks[rows] = table.map(Backup.risk, z[rows], whole[rows], log_ages[rows])
        return (scaled.money * risks).reshape(shape)[()]


def policy_values(
    problem: Problem, policy: Policy, *, noise: float = 0.0, menu: Menu | None = None
) -> PolicyValues:
    """The exact values of a deterministic policy of the belief, in place of Monte Carlo rollouts.

        values = policy_values(problem, policy)
        values.risk(b, c)              # V: follow the policy from (b, c)
        values.action_risk(b, c, age)  # Q: set this age once, and then follow it

    It answers for every belief that episodes reach: c is `prior_c` plus a whole number of failures,
    and b is at least `prior_b`. A belief that would take longer than an episode, or a chance below
    1e-10, costs a second solve on first use, which can raise `error`. One far beyond that raises
    ValueError.

    The grid is refined until the relative error is about 1e-5 at all of those beliefs. Where a
    policy jumps as b changes, its risk jumps too, and no grid is right next to that jump. `error`
    is that of the worst belief, so it is then about the size of the jump, and far above that of
    `evaluate`, which needs only the prior. Past 1e-3 there is an `AccuracyWarning`.

    It refuses what `evaluate` refuses: a policy that is random, depends on t or has a memory. For
    an agent, pass `as_policy(act, env)`. `noise` and `menu` are as in `evaluate`.

    `risk` asks the policy for its age, and raises ValueError if the policy has changed since.
    """
    return PolicyValues(problem, policy, noise=noise, menu=menu)


class _Everywhere(PolicyTable):
    """Counts the largest error at any belief of which `counts(reach, z, c)` is true."""

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        noise: float,
        menu: Menu | None,
        counts: Callable[..., np.ndarray],
    ) -> None:
        self._counts = counts
        super().__init__(problem, policy, noise, menu)
        if not self.error < USELESS_ERROR:
            AtPrior(problem, policy, noise, menu)  # refuses it, unless few beliefs are that wrong
            self.require_error_below(math.inf)

    def _nodes_that_count(self, c: Floats) -> np.ndarray:
        """At each c (rows), both ends of the cells that hold a belief that counts."""
        nodes, reach = self.table.grid.axis.nodes, self.probe.reach
        # With a firm prior, those beliefs may all lie within one cell.
        lowest = np.clip(reach.region.floor(c, 1e-3)[:, None], nodes[:-1], nodes[1:])
        cells = np.pad(self._counts(reach, lowest, c[:, None]), ((0, 0), (1, 1)))
        return cells[:, 1:] | cells[:, :-1]

    def unresolved(self, coarse: Table | None) -> Unresolved:
        table = self.table
        axis, layers = table.grid.axis, table.grid.layers.c
        z = table.grid.beliefs[0]
        at_nodes = self._nodes_that_count(layers)
        in_cells = at_nodes[:, 1:] & at_nodes[:, :-1]
        in_z = JUMP_FACTOR * np.where(in_cells, axis.roughness(table.log_risk), 0).max(axis=0)
        unsettled = np.where(at_nodes, table.unsettled, 0).max()
        change = math.inf
        if coarse is not None:
            rows = np.arange(len(layers))[:, None]
            change = np.abs(coarse.curves(layers).value(z, rows) - table.log_risk)[at_nodes].max()
        # Only the worst cell counts, so the cells share its error.
        in_z *= in_z.max() / (in_z.sum() + 1e-300)
        failures, skipped = worst_skipped_error(table, self.probe, self._nodes_that_count)
        # While the grid is coarse, any policy has residuals. They are no reason for more layers.
        if in_z.sum() > TOLERANCE or 100 * skipped.max(initial=0) < change < math.inf:
            failures = np.zeros_like(failures)
        return Unresolved(float(change), in_z, unsettled, failures, skipped)
