"""The four figures of `age-dp report`."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from age_env import Problem
from baselines._bellman.c_layers import KNOWN_RATE_C
from baselines._bellman.scaled import ScaledProblem
from baselines._output.figures import new_figure, save_figure
from baselines.report import characterize, stage_cost
from baselines.report._convergence import Convergence, convergence

if TYPE_CHECKING:
    from matplotlib.axes import Axes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_figures(problem: Problem, stages: int, folder: Path) -> tuple[Convergence, list[str]]:
    # Both can fail, and should before the long part.
    ScaledProblem.of(problem)
    folder.mkdir(parents=True, exist_ok=True)

    found = convergence(problem, stages)
    figures = {
        "report-figure-1.png": _known_rate_costs(),
        "report-figure-2.png": _stage_costs(),
        "report-convergence.png": _risks(found),
        "report-regret.png": _regrets(found),
    }
    for name, figure in figures.items():
        save_figure(figure, folder / name)
    return found, [str(folder / name) for name in figures]


def _known_rate_costs() -> "Figure":
    """Figure 1, at one rate on each side of φ(inf) = planned_cost."""
    problem, c = Problem(shape=3, failure_cost=3), KNOWN_RATE_C
    figure, panels = new_figure(columns=2)
    titles = "φ crosses φ(∞) once", "φ does not cross φ(∞)"
    for axes, title, rate in zip(panels, titles, (2e-4, 1e-3), strict=True):
        _draw_cost(axes, problem, c / rate, c, longest=30)
        axes.set_title(f"λ = {rate:g}: {title}")
    panels[0].set_ylabel("φ(a)")
    panels[0].legend()
    figure.suptitle(f"Figure 1. The cost of a stage when the rate is known. {_settings(problem)}")
    return figure


def _stage_costs() -> "Figure":
    """Figure 2. With a larger c or c2, the turns of Φ come too late to see after discounting."""
    problem, c = Problem(shape=8, failure_cost=2), 0.1
    figure, panels = new_figure(2, 3, panel=(3.6, 3.0))
    values = 2000, 2, 70_000, 1e7, float(characterize(problem, 1, c).threshold)
    for axes, b in zip(panels, values, strict=False):
        _draw_cost(axes, problem, b, c, longest=25)
        axes.set_title(f"Case {characterize(problem, b, c).case}: b = {b:,.0f}")
    for axes in panels[::3]:
        axes.set_ylabel("Φ(a, b, c)")
    panels[-1].axis("off")
    panels[-1].legend(*panels[0].get_legend_handles_labels(), loc="center", frameon=False)
    figure.suptitle(f"Figure 2. The cost of a stage at c = {c:g}. {_settings(problem)}")
    return figure


def _draw_cost(axes: "Axes", problem: Problem, b: float, c: float, longest: float) -> None:
    """Solid where the best age may be, as in the report."""
    found, ages = characterize(problem, b, c), np.linspace(0, longest, 1000)
    cost = stage_cost(problem, b, c, ages)
    possible = (ages >= found.shortest_age) & (ages <= found.longest_age)
    axes.plot(ages, cost, "C0--", linewidth=1, label="ruled out")
    axes.plot(ages, np.where(possible, cost, np.nan), "C0", linewidth=2.5, label="may be best")
    never = float(stage_cost(problem, b, c, np.inf))
    axes.axhline(never, color="grey", linewidth=1, label="no planned replacement")
    axes.set(xlabel="age a", xlim=(0, longest))
    marks = (found.shortest_age, "C1o", "$a_S$"), (found.longest_age, "C3s", "$a_L$")
    for age, style, label in marks:
        if age <= longest:
            axes.plot(age, stage_cost(problem, b, c, age), style, label=label)


def _settings(problem: Problem) -> str:
    return (
        f"k = {problem.shape:g}, $c_1$ = {problem.planned_cost:g}, "
        f"$c_2$ = {problem.failure_cost:g}, α = {problem.discount_rate:g}"
    )


def _risks(found: Convergence) -> "Figure":
    figure, (values, gaps) = new_figure(columns=2, sharex=True)
    stages = np.arange(1, len(found.risks) + 1)
    values.axhline(found.optimum, color="grey", linewidth=1, label="$R$")
    for name, colour, sequence in ("R", "C0", found.risks), ("W", "C1", found.lowers):
        values.plot(stages, sequence, color=colour, label=f"${name}_{{1N}}$")
        gap = sequence / found.optimum - 1
        for side, style, word in (gap, "-", "above"), (-gap, "--", "below"):
            # Smaller gaps are the solver's own error.
            shown = np.where(side > 1e-6, side, np.nan)
            if np.isfinite(shown).any():
                gaps.plot(stages, shown, style, color=colour, label=f"${name}_{{1N}}$ {word} $R$")
    values.set(title="Both sequences close on R", ylabel="risk at the prior", ylim=(0, None))
    gaps.set(title="Their distance from R", ylabel="relative distance", yscale="log")
    for axes in values, gaps:
        axes.set(xlabel="stages N", xscale="log")
        axes.legend()
    return figure


def _regrets(found: Convergence) -> "Figure":
    figure, (axes,) = new_figure(panel=(6.0, 3.8))
    stages, regret, error = np.array([(r.stages, r.regret, r.regret_error) for r in found.rows]).T
    clear = regret > error
    axes.plot(stages, np.where(clear, regret, np.nan), "o-", label="regret")
    if not clear.all():
        label = "within its error of 0: at most this"
        axes.plot(stages[~clear], (np.maximum(regret, 0) + error)[~clear], "C7v", label=label)
    axes.set(title="Regret of the (N, ε)-optimal policy", xlabel="stages N", ylabel="regret")
    axes.set(xscale="log", yscale="log")
    axes.legend()
    return figure
