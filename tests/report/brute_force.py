"""Equations 11 to 19 as printed, in real units, with none of the solver's code. For a small N."""

from functools import cache

import numpy as np
from scipy.integrate import cumulative_simpson
from scipy.interpolate import CubicSpline


class BruteForce:
    """Tries every age of a fine mesh. The last one is so long that it stands for infinity."""

    def __init__(self, problem, last_stage="keep the age", most_b=0):
        self.problem, self.keeps = problem, last_stage == "keep the age"
        k, least = problem.shape, problem.effective_min_age
        longest = (k + 35) / problem.discount_rate
        self.step = 0.05 / max(k, 2)
        self.first = int(20 / k / self.step)
        count = np.log(longest / least) / self.step
        self.x = least * np.exp(self.step * np.arange(-self.first, count))
        self.ages = self.x[self.first :]
        top = np.log(problem.prior_b + longest**k + most_b) + 1
        self.log_b = np.arange(np.log(problem.prior_b), top, 0.05)
        self.curve = cache(self._curve)

    def expect(self, b, c, after_planned, after_failure):
        """Equation 12, for each b (rows) and age (columns)."""
        k, x, b = self.problem.shape, self.x, np.reshape(b, (-1, 1))
        reach = np.exp(-self.problem.discount_rate * x - c * np.log1p(x**k / b))
        density = reach * k * c * x**k / (b + x**k) * after_failure(b + x**k)
        failing = density[:, :1] / k + cumulative_simpson(density, dx=self.step, initial=0)
        return (reach * after_planned(b + x**k) + failing)[:, self.first :]

    def cost(self, b, c):
        problem = self.problem
        return self.expect(b, c, lambda _: problem.planned_cost, lambda _: problem.failure_cost)

    def future(self, stages, b, c):
        """T[a, R_1N]."""
        return self.expect(b, c, self.curve(stages, c), self.curve(stages, c + 1))

    def action_risks(self, stages, b, c):
        if stages > 1:
            return self.cost(b, c) + self.future(stages - 1, b, c)
        discount = self.expect(b, c, lambda _: 1, lambda _: 1) if self.keeps else 0
        return self.cost(b, c) / (1 - discount)

    def solve(self, stages):
        """The risk and the age at the prior."""
        risks = self.action_risks(stages, self.problem.prior_b, self.problem.prior_c)
        return tuple(float(column[0]) for column in self._minimum(risks))

    def least_risks(self, stages, c):
        """At each of `log_b`."""
        return self._minimum(self.action_risks(stages, np.exp(self.log_b), c))[0]

    def _curve(self, stages, c):
        spline = CubicSpline(self.log_b, np.log(self.least_risks(stages, c)))
        return lambda b: np.exp(spline(np.minimum(np.log(b), self.log_b[-1])))

    def _minimum(self, risks):
        """The lowest point of the parabola through the best age and its neighbours."""
        rows, best = np.arange(len(risks)), risks.argmin(axis=1)
        middle = np.clip(best, 1, len(self.ages) - 2)
        left, centre, right = (risks[rows, middle + side] for side in (-1, 0, 1))
        slope, bend = (right - left) / 2, np.maximum(left + right - 2 * centre, 1e-300)
        shift = np.clip(-slope, -bend, bend) / bend
        never = risks[rows, best] > risks[:, -1] * (1 - 1e-10)
        lowest = np.where(never, risks[:, -1], centre + slope * shift + bend * shift**2 / 2)
        return lowest, np.where(never, np.inf, self.ages[middle] * np.exp(self.step * shift))
