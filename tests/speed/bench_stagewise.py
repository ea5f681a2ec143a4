"""The oracle against Appendix IV's iteration, each run to a risk within 1e-6 on `default`."""

from baselines._bellman.newton import Rules
from baselines._bellman.scaled import ScaledProblem
from baselines._bellman.sweep import sweep
from baselines.oracle import solve
from baselines.stagewise import solve_stagewise
from baselines.stagewise._sequences import future_of, iterates, keep_the_age
from tests.reference import problem_of, rows
from tests.speed.timing import Row, best_times

TOLERANCE = 1e-6
GOAL = 100


def measure():
    row = next(row for row in rows("optimum") if row["name"] == "default")
    problem = problem_of(row)
    model = ScaledProblem.of(problem)

    def close(table):
        return abs(table.risk(*model.prior)[0] / row["risk"] - 1) < TOLERANCE

    # The iteration is told the least N that will do, so it pays for no stopping rule.
    grid = solve(problem, TOLERANCE)._solution.first.table.grid
    futures = zip(range(2, 2000), iterates(model, grid, keep_the_age), strict=False)
    stages = next(stages for stages, future in futures if close(future))

    whole = best_times(
        lambda: solve(problem, TOLERANCE), lambda: solve_stagewise(problem, stages), repeats=3
    )
    one_grid = best_times(
        lambda: sweep(model, grid, None, TOLERANCE, Rules()),
        lambda: future_of(keep_the_age, stages, model, grid, None),
        repeats=3,
    )
    ratio = whole[1] / whole[0]
    # A goal and not a requirement, so a miss is shown but does not fail the run.
    yield Row(
        f"`solve` against `solve_stagewise` with N = {stages}, each to 1e-6 on `default`",
        f"{ratio:.0f} times faster ({whole[0]:.3f} s, {whole[1]:.1f} s); "
        f"{one_grid[1] / one_grid[0]:.0f} times on one given grid",
        f"goal: {GOAL} times" + ("" if ratio >= GOAL else " (not reached)"),
    )
