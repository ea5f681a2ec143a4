"""The picture of a diagnosis."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator, PercentFormatter

from age_env._shared import Floats
from baselines._output.text import percent

_PANELS, _POINTS = 3, 1500
_LIFE = "Typical life under the belief, over the prior's"


def draw(title: str, regret: Floats, edges: Floats, visits: Any, by_failures: Floats) -> Figure:
    """`regret` has a row for each count of failures, and `edges` bound its columns of life."""
    names = [*map(str, range(len(regret) - 1)), f"{len(regret) - 1}+"]
    figure = Figure(figsize=(11, 6), layout="constrained")
    figure.suptitle(title)
    halves = figure.add_gridspec(1, 2)
    left, right = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    where = left.subplots()
    mesh = where.pcolormesh(
        edges,
        np.arange(len(names) + 1) - 0.5,
        np.ma.masked_equal(regret, 0),
        cmap="YlOrRd",
        vmin=0,
        vmax=max(regret.max(), 1e-5),  # an optimal agent's rounding is not worth a colour
    )
    left.colorbar(mesh, label="Regret lost in the cell", format=PercentFormatter(1))
    where.set(title="Where the regret is lost", xlabel=_LIFE, ylabel="Failures seen")
    where.set_yticks(range(len(names)), names)
    where.grid(False)
    reached = np.flatnonzero(regret.any(axis=0))
    limits = edges[[reached[0], reached[-1] + 1]] if len(reached) else (0.5, 2)

    seen = np.unique(visits.failures).astype(int)
    worst = np.sort(seen[np.argsort(-by_failures[seen])[:_PANELS]])
    panels = right.subplots(len(worst), sharex=True, squeeze=False)[:, 0]
    for axes, count in zip(panels, worst, strict=True):
        _draw_ages(axes, visits[visits.failures == count][:_POINTS])
        failures = "1 failure" if count == 1 else f"{names[count]} failures"
        axes.set_title(f"After {failures}: regret {percent(by_failures[count])}")
    entries = panels[0].get_legend_handles_labels()
    right.legend(*entries, loc="outside upper center", markerscale=2, ncols=2, frameon=False)
    panels[-1].set_xlabel(_LIFE)
    right.supylabel("Age over the belief's typical life", fontsize="medium")
    for axes in (where, *panels):
        axes.set(xscale="log", xlim=limits)
        _plain_ticks(axes.xaxis, limits[1] / limits[0])
    return figure


def _draw_ages(axes: Any, visits: Any) -> None:
    ratios = np.array([visits.age, visits.best_age]) / visits.life
    finite = ratios[np.isfinite(ratios)]
    low, high = (finite.min(), finite.max()) if len(finite) else (1.0, 1.0)
    room = max(high / low, 2) ** 0.1
    never = high * room**3
    styles = {"Agent": ("tab:orange", 14), "Optimal": ("tab:blue", 4)}
    for ratio, (name, (colour, size)) in zip(ratios, styles.items(), strict=True):
        axes.scatter(visits.relative_life, np.minimum(ratio, never), size, colour, label=name, lw=0)
    top = (never if np.isinf(ratios).any() else high) * room
    axes.set(yscale="log", ylim=(low / room, top))
    _plain_ticks(axes.yaxis, top / low)
    if np.isinf(ratios).any():
        ticks = [tick for tick in axes.get_yticks() if low / room <= tick <= high * room]
        axes.set_yticks([*ticks, never], [*(f"{tick:g}" for tick in ticks), "∞"])


def _plain_ticks(axis: Any, span: float) -> None:
    within = (1, 1.5, 2, 3, 4, 5, 7) if span < 6 else (1, 2, 5) if span < 200 else (1,)
    axis.set_major_locator(MaxNLocator(5) if span < 3 else LogLocator(subs=within, numticks=20))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
