"""The picture of an episode: the replacements so far, and the belief about the lifetime."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from age_env._problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

RENDER_METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": 4}

Replacement: TypeAlias = tuple[float, float, bool]  # the time, the part's age, whether it failed


def check_render_mode(render_mode: str | None) -> str | None:
    if render_mode is not None and render_mode not in RENDER_METADATA["render_modes"]:
        raise ValueError(f'render_mode {render_mode!r} is not supported. Pass "rgb_array" or None.')
    return render_mode


def draw_frame(
    problem: Problem, history: Sequence[Replacement], b: float, c: float
) -> NDArray[np.uint8]:
    # Imported here so that training, which never renders, does not wait for Matplotlib.
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.0, 3.2), dpi=100)
    canvas = FigureCanvasAgg(figure)
    # Fixed margins keep the panels still from one frame of a video to the next.
    margins = {"left": 0.09, "right": 0.98, "bottom": 0.16, "top": 0.9, "wspace": 0.26}
    left, right = figure.subplots(1, 2, width_ratios=(3, 2), gridspec_kw=margins)
    _draw_replacements(left, problem, history)
    _draw_belief(right, problem, b, c)
    canvas.draw()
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
