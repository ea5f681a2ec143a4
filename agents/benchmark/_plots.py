"""Learning curves, and learned policies beside the optimal one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from age_env import SCENARIOS, Problem
from agents._runs.records import Record
from agents.benchmark._beliefs import FAILURES, typical_lives
from agents.benchmark._store import Results
from agents.benchmark._summary import agents_in, heuristics_on, runs_of, scenarios_in
from baselines._shared import new_figure, save_figure
from baselines.heuristics import HEURISTICS

_LEAST_REGRET = 1e-3  # in percent: a log axis has no place for 0
_DASHES = dict(
    zip(HEURISTICS, ["-", "--", "-.", ":", (0, (6, 2, 1, 2, 1, 2))], strict=False),
)
_FINE_TICKS = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel()
_RATIO_TICKS = {0: "0", 1 / 3: "0.5", 1 / 2: "1", 2 / 3: "2", 5 / 6: "5", 1: "∞"}


def plot_curves(results: Results, path: Path) -> None:
    scenarios = scenarios_in(results)
    columns = min(len(scenarios), 3)
    figure, panels = new_figure(-(-len(scenarios) // columns), columns, (4.4, 3.9))
    for axes, scenario in zip(panels, scenarios, strict=False):
        for index, agent in enumerate(agents_in(results)):
            _draw_curves(axes, runs_of(results, agent, scenario), agent, f"C{index}")
        for score in heuristics_on(results, scenario):
            regret = max(100 * score["regret"], _LEAST_REGRET)
            dashes = _DASHES.get(score["name"], "-")
            axes.axhline(regret, color="0.35", lw=1, ls=dashes, label=score["name"])
        axes.set(xscale="log", yscale="log", title=scenario, xlabel="steps", ylabel="regret, %")
        low, high = axes.get_ylim()
        if high < 100 * low:
            axes.set_yticks([tick for tick in _FINE_TICKS if low <= tick <= high])
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelleft=False, labelbottom=False)
    _finish(figure, panels, path, 2 * columns - 1 + (columns == 1))


def _draw_curves(axes: Any, runs: list[Record], agent: str, colour: str) -> None:
    """Each seed faintly, and their median where they were scored at the same steps."""
    curves = [
        np.array(
            [(max(p["steps"], 1), max(100 * p["regret"], _LEAST_REGRET)) for p in [*r["curve"], r]]
        )
        for r in runs
    ]
    for curve in curves:
        axes.plot(*curve.T, color=colour, lw=0.7, alpha=0.3)
    if curves:
        if len({len(curve) for curve in curves}) > 1:
            curves = [curve[-1:] for curve in curves]
        axes.plot(*np.median(curves, axis=0).T, "o-", color=colour, ms=3, lw=1.8, label=agent)


def plot_policies(results: Results, path: Path) -> None:
    scenarios, agents = scenarios_in(results), agents_in(results)
    whole = [agent for agent in agents if all(runs_of(results, agent, s) for s in scenarios)]
    # A row for each scenario, and after them the agents that ran on only some.
    pairs = [(agent, scenario) for scenario in scenarios for agent in whole]
    pairs += [(a, s) for a in agents if a not in whole for s in scenarios if runs_of(results, a, s)]
    columns = len(whole) or min(len(pairs), 3)
    figure, panels = new_figure(-(-len(pairs) // columns), columns, (max(3.4, 7 / columns), 2.4))
    for axes, (agent, scenario) in zip(panels, pairs, strict=False):
        optimal = results.baselines.get(scenario, {}).get("ages")
        learned = [run["ages"] for run in runs_of(results, agent, scenario)]
        draw_policies(axes, SCENARIOS[scenario], optimal, learned)
        axes.set_title(f"{agent} on {scenario}", fontsize="medium")
    _finish(figure, panels, path, 2)


def draw_policies(axes: Any, problem: Problem, optimal: Any, learned: Sequence[Any]) -> None:
    """Draw tables from `sample_ages`, in which None is an infinite age."""
    lives = typical_lives(problem) * problem.typical_life
    lines = [("learned", ages, {"lw": 1.1, "ls": "--"}) for ages in learned]
    if optimal is not None:
        lines.insert(0, ("optimal", optimal, {"lw": 3.5, "alpha": 0.45}))
    tables = np.array([ages for _, ages, _ in lines], float)
    ratios = np.where(np.isnan(tables), np.inf, tables) / lives
    if ratios.max() > 3:
        ratios = 1 - 1 / (1 + ratios)
        axes.set_yticks(list(_RATIO_TICKS), list(_RATIO_TICKS.values()))
    for (kind, _, style), table in zip(lines, ratios, strict=True):
        for index, failures in enumerate(FAILURES):
            label = f"{kind}, {failures} failure{'s' * (failures != 1)}"
            axes.plot(lives[index], table[index], color=f"C{index}", label=label, **style)
    axes.set(xscale="log", xlabel="typical life of the belief", ylabel="age / typical life")
    ticks = problem.typical_life * np.array([0.5, 1, 2, 5])
    axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.minorticks_off()


def _finish(figure: Any, panels: Any, path: Path, legend_columns: int) -> None:
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        axes.set_visible(bool(handles))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=legend_columns)
    save_figure(figure, path)
