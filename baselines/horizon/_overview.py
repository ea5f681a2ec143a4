"""A solution at the prior belief, by start time and stock: as a grid, and as a picture."""

from pathlib import Path
from typing import TypedDict

import numpy as np

from baselines._output.figures import new_figure, save_figure
from baselines.horizon import HorizonSolution

_START_TIMES = np.array([0, 0.25, 0.5, 0.75])  # as shares of the horizon
_MOST_STOCKS = 6


class Decision(TypedDict):
    spares: int
    t: float
    risk: float
    age: float
    stop: bool


def decisions(solution: HorizonSolution) -> list[list[Decision]]:
    """A row for each stock, the full one last, and a column for each start time."""
    times = (_START_TIMES * solution.horizon).tolist()
    return [[_decision(solution, t, stock) for t in times] for stock in _stocks(solution)]


def _stocks(solution: HorizonSolution) -> list[int]:
    return sorted({round(stock) for stock in np.linspace(1, solution.spares, _MOST_STOCKS)})


def _decision(solution: HorizonSolution, t: float, spares: int) -> Decision:
    state = solution.problem.prior_b, solution.problem.prior_c, t, spares
    risk, age, stop = solution.risk(*state), solution.age(*state), solution.stops(*state)
    return {"spares": spares, "t": t, "risk": float(risk), "age": float(age), "stop": bool(stop)}


def plot_start_times(solution: HorizonSolution, path: Path) -> None:
    figure, (risk_axes, age_axes) = new_figure(columns=2, sharex=True)
    times = np.linspace(0, solution.horizon, 300, endpoint=False)
    for stock in _stocks(solution):
        state = solution.problem.prior_b, solution.problem.prior_c, times, stock
        (line,) = risk_axes.plot(times, solution.risk(*state), label=str(stock))
        # Dots, because a line would join ages across their jumps.
        ages = np.where(solution.stops(*state), np.inf, solution.age(*state))
        age_axes.plot(times, ages, ".", markersize=3, color=line.get_color())
    risk_axes.set(title="Optimal risk at the prior belief", ylabel="risk, discounted to time 0")
    age_axes.set(title="First age (none: stop, or run to failure)", ylabel="age")
    for axes in (risk_axes, age_axes):
        axes.set(xlabel="start time t", xlim=(0, solution.horizon), ylim=(0, None))
    risk_axes.legend(title="spares")
    save_figure(figure, path)
