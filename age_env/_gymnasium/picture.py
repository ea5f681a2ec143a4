"""The pictures of an episode and of a plant: the replacements so far, and what is believed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from age_env._core import Outcome, State
from age_env._ops import Floats, Mask, Values
from age_env._problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}

# The time, the part's age or in a plant its machine, and whether it failed.
Replacement: TypeAlias = tuple[float, float, bool]
Frame: TypeAlias = NDArray[np.uint8]


def check_render_mode(render_mode: str | None) -> str | None:
    if render_mode is not None and render_mode not in RENDER_METADATA["render_modes"]:
        raise ValueError(f'render_mode {render_mode!r} is not supported. Pass "rgb_array" or None.')
    return render_mode


def draw_frame(problem: Problem, history: Sequence[Replacement], b: float, c: float) -> Frame:
    figure = _new_figure(height=3.2)
    # Fixed margins keep the panels still from one frame of a video to the next.
    margins = {"left": 0.09, "right": 0.98, "bottom": 0.16, "top": 0.9, "wspace": 0.26}
    left, right = figure.subplots(1, 2, width_ratios=(3, 2), gridspec_kw=margins)
    _draw_replacements(left, problem, history)
    _draw_belief(right, problem, b, c)
    return _pixels(figure)


def _new_figure(height: float) -> "Figure":
    from matplotlib.figure import Figure  # here, so that training does not wait for Matplotlib

    return Figure(figsize=(8.0, height), dpi=100)


def _pixels(figure: "Figure") -> Frame:
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    (canvas := FigureCanvasAgg(figure)).draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def _draw_replacements(axes: "Axes", problem: Problem, history: Sequence[Replacement]) -> None:
    times, ages, failed = np.array(history, np.float64).reshape(-1, 3).T
    for kind, name, style in ((0, "planned", "oC0"), (1, "failed", "xC3")):
        chosen = failed == kind
        label = f"{name} ({chosen.sum():,})"
        axes.plot(times[chosen], ages[chosen], style, markersize=5, label=label)
    axes.set_xlim(0, 1.05 * times.max(initial=problem.typical_life))
    axes.set_ylim(0, 1.3 * (ages.max(initial=0) or problem.typical_life))
    axes.set(title="Replacements", xlabel="time", ylabel="age at replacement")
    axes.legend(loc="upper left", ncols=2, frameon=False)


def _draw_belief(axes: "Axes", problem: Problem, b: float, c: float) -> None:
    shape = problem.shape
    ages = np.linspace(0, 2.5, 201)[1:] * max(problem.typical_life, (b / c) ** (1 / shape))
    beliefs = ((problem.prior_b, problem.prior_c, "prior", "--C7"), (b, c, "now", "-C0"))
    for belief_b, belief_c, label, style in beliefs:
        # (1 + age**shape / b) ** -c, in logarithms because the power can overflow.
        survival = np.exp(-belief_c * np.logaddexp(0, shape * np.log(ages) - np.log(belief_b)))
        axes.plot(ages, survival, style, label=label)
    axes.set(xlim=(0, ages[-1]), ylim=(0, 1.05), xlabel="age", ylabel="P(life > age)")
    axes.set_title("Belief about the next part")
    axes.legend(loc="upper right", frameon=False)


def note_replacements(
    histories: Sequence[list[Replacement]], ran: Values, t: Values, outcome: Outcome
) -> None:
    """Add a step to the history of each plant. Only a replacement has a cost."""
    replaced, times, failed = np.atleast_2d(ran & (outcome.cost > 0), t, outcome.failed)
    for row, machine in np.argwhere(replaced):
        histories[row].append((times[row, machine], machine, failed[row, machine]))


def draw_plant(
    problem: Problem, history: Sequence[Replacement], state: State, running: Mask
) -> Frame:
    figure = _new_figure(height=4.0)
    margins = {"left": 0.09, "right": 0.97, "bottom": 0.13, "top": 0.85, "wspace": 0.1}
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1), gridspec_kw=margins)
    lives, running = np.atleast_1d((state.b / state.c) ** (1 / problem.shape), running)
    size = float(np.clip(200 / len(running), 1.5, 5))
    _draw_machines(left, problem, history, running, size)
    _draw_lives(right, problem, lives[running], running, size)
    figure.suptitle(f"Machines still running: {running.sum():,} of {len(running):,}")
    return _pixels(figure)


def _draw_machines(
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


def _draw_lives(axes: "Axes", problem: Problem, lives: Floats, running: Mask, size: float) -> None:
    axes.axvline(problem.typical_life, linestyle="--", color="C7", label="prior")
    axes.plot(lives, np.flatnonzero(running), "Dk", markersize=size, label="now")
    axes.set_xlim(0, 1.1 * lives.max(initial=2 * problem.typical_life))
    axes.set_xlabel("believed typical life")
    _legend_above(axes, size)


def _legend_above(axes: "Axes", size: float) -> None:
    spacing: dict[str, Any] = {"handletextpad": 0.3, "columnspacing": 1, "borderaxespad": 0}
    spacing |= {"bbox_to_anchor": (0.5, 1), "markerscale": 5 / size}
    axes.legend(loc="lower center", ncols=2, frameon=False, **spacing)
