"""Measurements of the report's claims on one problem, for the tests and for the survey."""

from functools import cached_property
from itertools import islice

import numpy as np
from scipy import stats

from baselines import report
from baselines._bellman.grid import finer_grid, first_grid
from baselines._bellman.region import Region, highest_z
from baselines._bellman.scaled import ScaledProblem
from baselines.known_rate import solve_known_rate, solve_lifetime
from baselines.oracle import solve
from baselines.scoring import evaluate
from baselines.stagewise import _sequences as sequences
from baselines.stagewise import solve_stagewise
from tests.report.brute_force import BruteForce

# A claim fails only by more than this, relatively. The tables are good to about 1e-4.
MARGIN = 0.01
CLOSE = 1e-3
KNOWN = 1e15


def costs_of(problem):
    names = "planned_cost", "failure_cost", "discount_rate"
    return {name: getattr(problem, name) for name in names}


class Trial:
    """48 beliefs, the prior first: up to 10 failures, and b up to 10^shape times as large."""

    def __init__(self, problem):
        self.problem, self.model = problem, ScaledProblem.of(problem)
        mesh = np.meshgrid(np.geomspace(1, 10, 12), problem.prior_c + np.array([0, 1, 3, 10]))
        longer, self.c = (array.ravel() for array in mesh)
        self.b = problem.prior_b * longer**problem.shape * np.sqrt(self.c / problem.prior_c)
        self.z = self.model.z(self.b, self.c)

    @cached_property
    def optimum(self):
        return solve(self.problem, 1e-5).risk(self.b, self.c) / self.model.money

    @cached_property
    def tables(self):
        """R_11 to R_19."""
        grid = sequences.grid_for_history(self.model, 1e-4)
        return list(islice(sequences.iterates(self.model, grid, sequences.keep_the_age), 9))

    @cached_property
    def ages(self):
        """a_11 to a_1,10, as (N, beliefs)."""
        first = solve_stagewise(self.problem, 1).age(self.b, self.c)
        return np.array([first, *(table.age(self.z, self.c) for table in self.tables)])

    def policy(self, table):
        return lambda b, c, t=0: table.age(self.model.z(b, c), c)

    def lemma_5_fails(self):
        risks = np.array([table.risk(self.z, self.c) for table in self.tables])
        return bool((risks < self.optimum * (1 - CLOSE)).any())

    def ages_rise(self):
        free = self.ages > self.problem.effective_min_age * (1 + MARGIN)
        rises = self.ages[2:] > self.ages[1:-1] * (1 + MARGIN)
        return bool((rises & free[1:-1] & self._matters(self.ages[1:-1])).any())

    def first_age_is_longer(self):
        free = self.ages > self.problem.effective_min_age * (1 + MARGIN)
        longer = self.ages[0] > self.ages[1:] * (1 + MARGIN)
        return bool((longer & free[0] & free[1:] & self._matters(self.ages[1:])).any())

    def _matters(self, ages):
        """An age that hardly any item reaches hardly moves the risk, and is known less well."""
        hazard = self.c * np.log1p(ages**self.problem.shape / self.b)
        return hazard + self.problem.discount_rate * ages < 5

    def outside_bracket(self):
        """For each N, whether Theorem 3 is wrong at some belief."""
        found, slack = report.characterize(self.problem, self.b, self.c), np.full((10, 1), MARGIN)
        slack[0] = 1e-6
        low, high = found.shortest_age * (1 - slack), found.longest_age * (1 + slack)
        inside = np.isinf(self.ages) | ((low < self.ages) & (self.ages < high))
        return (~inside).any(axis=1)

    def future_rises(self):
        """Whether T[a, R_11] or T[a, R_19] rises anywhere, over ages of e^-4 to e^4 lives."""

        def future(backup, log_age):
            stage = backup.outcomes(log_age)
            planned, failed = backup.futures(stage, np.arange(len(log_age)))
            return stage.planned_weight * planned + stage.total(stage.failure_weight * failed)

        log_ages = self.z[:, None] / self.model.shape + np.linspace(-4, 4, 40)
        points = self.z.repeat(40), self.c.repeat(40), log_ages.ravel()
        values = np.array([table.map(future, *points) for table in self.tables[::8]])
        values = values.reshape(2, *log_ages.shape)
        return bool((values > np.minimum.accumulate(values, axis=2) * (1 + MARGIN)).any())

    def approach(self, last_stage, refinements=0, most=5000):
        """Risks over R for N = 2, 3, ... until all are CLOSE to 1, and the last one's policy."""
        start = Region.reached_from(*self.model.prior).axis_start
        grid = first_grid(self.model, start, highest_z(self.model))
        for _ in range(refinements):
            grid = finer_grid(grid, np.ones(grid.axis.cells))
        ratios = []
        for table in islice(sequences.iterates(self.model, grid, last_stage), most - 1):
            ratios.append(table.risk(self.z, self.c) / self.optimum)
            if np.abs(ratios[-1] - 1).max() < CLOSE:
                break
        return np.array(ratios), self.policy(table)

    def lower_approach(self):
        """W_1N over R. Where it seems to fall or to pass R, a finer grid has the last word."""
        for refinements in range(3):
            ratios, _ = self.approach(sequences.terminate, refinements)
            if max(ratios.max() - 1, -np.diff(ratios, axis=0).min()) < CLOSE / 10:
                break
        return ratios

    def regret(self, policy):
        return evaluate(self.problem, policy).regret

    def learn(self, rate, stages, paths=32):
        """The beliefs after each stage of the policy a_12, when the rate is fixed."""
        random, policy = np.random.default_rng(0), self.policy(self.tables[0])
        b, c = np.full(paths, self.problem.prior_b), np.full(paths, self.problem.prior_c)
        for _ in range(stages):
            exposure, limit = random.exponential(1 / rate, paths), policy(b, c) ** self.model.shape
            b, c = b + np.minimum(exposure, limit), c + (exposure < limit)
            yield b, c

    def after_exposure(self, rate, failures, paths=32):
        """Under any policy, failures come as a Poisson process in b: this skips far ahead."""
        counts = np.random.default_rng(0).poisson(failures, paths)
        return np.full(paths, self.problem.prior_b + failures / rate), self.problem.prior_c + counts

    def errors(self, rate, b, c):
        """Medians of the belief's relative root mean square error, and of a_12's excess risk."""
        problem, ages = self.problem, self.policy(self.tables[0])(b, c)
        best = solve_known_rate(shape=problem.shape, rate=rate, **costs_of(problem))
        stage = problem, KNOWN / rate, KNOWN, np.append(ages, max(best.age, self.model.min_age))
        risks = report.stage_cost(*stage) / (1 - report.stage_discount(*stage))
        spread = np.hypot(c / b - rate, np.sqrt(c) / b) / rate
        return float(np.median(spread)), float(np.median(risks[:-1] / risks[-1] - 1))


class Truncated(BruteForce):
    """Section 6.3's procedure. It stops at the last mesh age before a', which only costs more."""

    def __init__(self, problem, epsilon, most_b):
        super().__init__(problem, most_b=most_b)
        self.epsilon = epsilon

    def least_risks(self, stages, c):
        b = np.exp(self.log_b)
        longest = report.truncate(self.problem, b, c, epsilon=self.epsilon, stages=stages).age
        risks = self.action_risks(stages, b, c)
        tried = np.where(self.ages <= longest[:, None], risks, np.inf)
        return self._minimum(risks)[0] + tried.min(axis=1) - risks.min(axis=1)


def share_of_truncation_bound(problem, epsilon, stages):
    """The largest excess over Theorem 4's bound. Taking M only where b >= ν1 makes that tighter."""
    c = problem.prior_c
    threshold = report.characterize(problem, problem.prior_b, c).threshold
    reach = report.truncate(problem, problem.prior_b, c + stages, epsilon=epsilon, stages=1).age
    most_b = threshold + 10 * reach**problem.shape
    whole, cut = BruteForce(problem, most_b=most_b), Truncated(problem, epsilon, most_b)
    b = np.exp(whole.log_b)
    bound = report.truncate(problem, b[b >= threshold], c, epsilon=epsilon, stages=stages).bound
    return float((cut.least_risks(stages, c) - whole.least_risks(stages, c)).max() / bound)


def minimax_gap(problem):
    """Appendix I, for the class that holds the Weibull at the prior's mean rate.

    Running to failure has one risk all over the class. Returns how much less the best age has
    under the class's exponential, relatively, and that age.
    """
    b = KNOWN * problem.prior_b / problem.prior_c
    discount = report.stage_discount(problem, b, KNOWN, np.inf)
    exponential = stats.expon(scale=(1 - discount) / (problem.discount_rate * discount))
    best = solve_lifetime(exponential, **costs_of(problem))
    return 1 - best.risk * (1 - discount) / (problem.failure_cost * discount), best.age
