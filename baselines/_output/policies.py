"""Tables and pictures of the solutions that are policies of the belief."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats, Mask
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem
from baselines._output.figures import new_figure, save_figure
from baselines._output.text import table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from baselines.adapting import AdaptingSolution
    from baselines.oracle import Oracle
    from baselines.stagewise import StagewiseSolution

FAILURES = np.array([0.0, 1, 2, 5, 20])
LIVES = np.array([1.0, 1.5, 2, 4, 8])  # in typical lives of the prior


def belief_mesh(problem: Problem, lives: Floats, failures: Floats = FAILURES) -> list[Floats]:
    """b and c, with a row for each number of failures and a column for each typical life."""
    c = problem.prior_c + failures[:, None]
    b = problem.prior_b * (c / problem.prior_c) * lives**problem.shape
    return list(np.broadcast_arrays(b, c))


def policy_table(problem: Problem, ages: Floats, marks: ArrayLike = "") -> str:
    """Lay out the ages at `belief_mesh(problem, LIVES)`."""
    headers = ["Failures \\ typical life", *(f"{x:.3g}" for x in LIVES * problem.typical_life)]
    cells = np.char.add(np.char.mod("%.4g", ages), np.asarray(marks))
    return table(headers, ([f"{n:g}", *row] for n, row in zip(FAILURES, cells, strict=True)))


def plot_solution(solution: "Oracle | StagewiseSolution", title: str, path: Path) -> None:
    problem = solution.problem
    figure, (policy_axes, risk_axes) = new_figure(columns=2, panel=(5.6, 4.2))
    _draw_ages(policy_axes, solution, title)

    prior = problem.prior_b, problem.prior_c
    best, least = solution.age(*prior), problem.effective_min_age
    longest = 10 * max(problem.typical_life, least, best if best < np.inf else 0)
    ages = np.geomspace(least, longest, 300)
    risk_axes.plot(ages, solution.action_risk(*prior, ages), label="Q")
    risk_axes.axhline(solution.action_risk(*prior, np.inf), color="0.4", ls="--", label="age ∞")
    if best < np.inf:
        risk_axes.plot(best, solution.risk(*prior), "o", color="tab:red", label=f"best, {best:.3g}")
    risk_axes.set(xscale="log", xlabel="first age", ylabel="risk", title="Risk of each first age")
    risk_axes.legend()
    save_figure(figure, path)


def plot_adapting(solution: "AdaptingSolution", path: Path) -> None:
    figure, (axes,) = new_figure(panel=(6.8, 4.4))
    cap = "no cap" if solution.max_stages is None else f"{solution.max_stages} left"
    title = f"Optimal age with a fee of {solution.adapting_cost:g} a stage, {cap} (thick: freeze)"
    _draw_ages(axes, solution, title, solution.freezes)
    save_figure(figure, path)


def _draw_ages(
    axes: "Axes",
    solution: "Oracle | StagewiseSolution | AdaptingSolution",
    title: str,
    thick: Callable[[Floats, Floats], Mask | bool] = lambda b, c: False,
) -> None:
    """A curve for each number of failures. Dots, since a line would join ages across a jump."""
    problem = solution.problem
    scaled, life = ScaledProblem.of(problem), problem.typical_life
    # Lives of several times 1 / discount_rate count for little, and would flatten the rest.
    lives = np.geomspace(0.3, max(8, 3 / (problem.discount_rate * life)), 500)
    mesh, drawn, by_height = belief_mesh(problem, lives), [], axes.get_xaxis_transform()
    for row, (failures, b, c) in enumerate(zip(FAILURES, *mesh, strict=True)):
        reached = scaled.z(b, c) >= Region.reached_from(*scaled.prior).floor(c)
        x, b, c = lives[reached] * life, b[reached], c[reached]
        ratio, sizes = solution.age(b, c) / x, np.where(thick(b, c), 16, 2)
        axes.scatter(x, ratio, sizes, f"C{row}")
        never = np.where(np.isinf(ratio), 1.1 - 0.02 * row, np.nan)  # above the frame
        axes.scatter(x, never, sizes, f"C{row}", transform=by_height, clip_on=False)
        axes.plot([], [], f"C{row}", label=f"{failures:g}")
        drawn += ratio[np.isfinite(ratio)].tolist()
    low, high = np.quantile(drawn or [1.0], [0, 0.98])
    axes.text(-0.02, 1.06, "∞", transform=axes.transAxes, ha="right", va="center")
    axes.set_title(title, y=1.12)
    axes.set(xscale="log", ylim=(0.98 * low, 1.02 * high + 0.1 * (high - low)))
    axes.set(xlabel="typical life under the belief", ylabel="age / typical life")
    axes.legend(title="failures so far", ncols=5, loc="upper center", bbox_to_anchor=(0.5, -0.19))
