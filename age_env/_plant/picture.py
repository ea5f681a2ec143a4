"""The picture of a plant: when each machine's parts were replaced, and what is believed of them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from age_env._core import Outcome, State
from age_env._ops import Floats, Mask, Values
from age_env._problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Replacement: TypeAlias = tuple[float, float, bool]  # the time, the machine, whether its part failed


def note_replacements(
    histories: Sequence[list[Replacement]], ran: Values, t: Values, outcome: Outcome
) -> None:
    """Add a step to the history of each plant. Only a replacement has a cost."""
    replaced, times, failed = np.atleast_2d(ran & (outcome.cost > 0), t, outcome.failed)
    for row, machine in np.argwhere(replaced):
        histories[row].append((times[row, machine], machine, failed[row, machine]))


def draw_plant(
    problem: Problem, history: Sequence[Replacement], state: State, running: Mask
) -> NDArray[np.uint8]:
    # Imported here so that training, which never renders, does not wait for Matplotlib.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.0, 4.0), dpi=100)
    canvas = FigureCanvasAgg(figure)
    margins = {"left": 0.09, "right": 0.97, "bottom": 0.13, "top": 0.85, "wspace": 0.1}
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1), gridspec_kw=margins)
    lives, running = np.atleast_1d((state.b / state.c) ** (1 / problem.shape), running)
    size = float(np.clip(200 / len(running), 1.5, 5))
    _draw_replacements(left, problem, history, running, size)
    _draw_beliefs(right, problem, lives[running], running, size)
    figure.suptitle(f"Machines still running: {running.sum():,} of {len(running):,}")
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw_replacements(
    axes: "Axes", problem: Problem, history: Sequence[Replacement], running: Mask, size: float
) -> None:
    times, machines, failed = np.array(history, np.float64).reshape(-1, 3).T
    ended = ~running[machines.astype(int)]
    for kind, name, style in ((0, "planned", "oC0"), (1, "failed", "xC3")):
        chosen = failed == kind
        label = f"{name} ({chosen.sum():,})"
        live, past = chosen & ~ended, chosen & ended
        axes.plot(times[live], machines[live], style, markersize=size, label=label)
        axes.plot(times[past], machines[past], style, markersize=size, alpha=0.25)
    axes.set_xlim(0, 1.05 * times.max(initial=problem.typical_life))
    axes.set_ylim(len(running) - 0.5, -0.5)
    axes.locator_params(axis="y", integer=True, min_n_ticks=1)
    axes.set(xlabel="time of each replacement (faint once the machine has ended)", ylabel="machine")
    _legend_above(axes, size)


def _draw_beliefs(
    axes: "Axes", problem: Problem, lives: Floats, running: Mask, size: float
) -> None:
    axes.axvline(problem.typical_life, linestyle="--", color="C7", label="prior")
    axes.plot(lives, np.flatnonzero(running), "Dk", markersize=size, label="now")
    axes.set_xlim(0, 1.1 * lives.max(initial=2 * problem.typical_life))
    axes.set_xlabel("believed typical life")
    _legend_above(axes, size)


def _legend_above(axes: "Axes", size: float) -> None:
    axes.legend(
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=2,
        frameon=False,
        markerscale=5 / size,
        handletextpad=0.3,
        columnspacing=1,
        borderaxespad=0,
    )
