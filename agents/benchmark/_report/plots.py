"""The summary across tracks, learning curves, and learned policies beside the optimal one."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from age_env import SCENARIOS, Problem
from age_env._shared import Floats
from agents._runs.records import Record
from agents._runs.tracks import TRACKS
from agents.benchmark._report.statistics import (
    agents_in,
    heuristics_on,
    runs_of,
    scenarios_in,
    summarize,
)
from agents.benchmark._results import FAILURES, Results, typical_lives
from baselines._shared import new_figure, save_figure

_LEAST_REGRET = 1e-3  # in percent: a log axis has no place for 0
_FINE_TICKS = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel()
_STEP_TICKS = np.outer(10.0 ** np.arange(3, 9), [1, 3]).ravel()
_RATIO_TICKS = {0: "0", 1 / 3: "0.5", 1 / 2: "1", 2 / 3: "2", 5 / 6: "5", 1: "∞"}
_MARKERS = "osD^vP<>Xp*"


def plot_summary(tracks: Sequence[Results], path: Path) -> None:
    """A row for each scenario of each track. An agent in the green part beats the floor."""
    rows = [(results.track, name) for results in tracks for name in scenarios_in(results)]
    figure, panels = new_figure(panel=(9, 1.9 + 0.36 * len(rows)))
    axes, agents = panels[0], _all_agents(tracks)
    for results in tracks:
        ours, floor = agents_in(results), TRACKS[results.track].floor
        for cell in summarize(results):
            if (key := (cell.track, cell.scenario)) not in rows:
                continue
            x, y = 100 * max(cell.regret, 0), rows.index(key)
            if cell.policy == floor:
                axes.barh(y, x, 0.8, color="#d9edd3")
                axes.vlines(x, y - 0.4, y + 0.4, color="black", label="the track's floor")
            elif cell.policy == "myopic" and not TRACKS[results.track].hides_belief:
                axes.vlines(x, y - 0.4, y + 0.4, color="0.4", ls=":", label=cell.policy)
            elif cell.policy in ours:
                index = agents.index(cell.policy)
                shift = 0.6 * ((ours.index(cell.policy) + 0.5) / len(ours) - 0.5)
                style = {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)], "ms": 5}
                axes.plot(x, y + shift, ls="", label=cell.policy, **style)
    for y in range(1, len(rows)):
        axes.axhline(y - 0.5, color="0.4" if rows[y][0] != rows[y - 1][0] else "0.92", lw=0.8)
    axes.axvline(0, color="tab:green", lw=2, label="optimum")
    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks(range(len(rows)), [f"{track}: {name}" for track, name in rows])
    axes.set_xlim(-0.004, 1.3 * axes.get_xlim()[1])
    axes.set(xlabel="median regret, %", ylim=(len(rows) - 0.5, -0.5))
    axes.set_title("Agents in the green part beat the floor")
    _finish(figure, panels, path, 5)


def plot_curves(tracks: Sequence[Results], path: Path) -> None:
    pairs = _having("curve", tracks) or [(r, name) for r in tracks for name in scenarios_in(r)]
    columns, agents = min(len(pairs), 3), _all_agents(tracks)
    figure, panels = new_figure(
        -(-len(pairs) // columns), columns, (4.4, 3.9 if columns < 3 else 3)
    )
    for axes, (results, scenario) in zip(panels, pairs, strict=False):
        for index, agent in enumerate(agents):
            _draw_curves(axes, runs_of(results, agent, scenario), agent, f"C{index}")
        floor = TRACKS[results.track].floor
        for rule in heuristics_on(results, scenario):
            if rule["name"] == floor:
                height = max(100 * rule["regret"], _LEAST_REGRET)
                axes.axhline(height, color="black", lw=1, ls="--", label="the track's floor")
        title = f"{results.track}: {scenario}"
        axes.set(xscale="log", yscale="log", title=title, xlabel="steps", ylabel="regret, %")
        low, high = axes.get_ylim()
        if high < 100 * low:
            axes.set_yticks([tick for tick in _FINE_TICKS if low <= tick <= high])
        low, high = axes.get_xlim()
        axes.set_xticks([tick for tick in _STEP_TICKS if low <= tick <= high])
        axes.xaxis.set_major_formatter(lambda steps, _: f"{steps / 1e6:g}M")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelleft=False, labelbottom=False)
    _finish(figure, panels, path, 3 * columns)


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


def plot_policies(tracks: Sequence[Results], path: Path) -> None:
    """A row for each scenario, a column for each of FAILURES, and each agent's median run."""
    if not (pairs := _having("ages", tracks)):
        raise ValueError(
            "none of these agents is a function of the belief on one problem, so no ages are "
            "stored. Leave out --plot-policies, and try age-rl diagnose on a saved agent."
        )
    figure, panels = new_figure(len(pairs), len(FAILURES), (3.7, 2.7))
    for row, (results, scenario) in zip(panels.reshape(len(pairs), -1), pairs, strict=True):
        lines = []
        if optimal := results.baselines.get(scenario, {}).get("ages"):
            lines.append((optimal, {"label": "optimal", "color": "0.75", "lw": 5}))
        for index, agent in enumerate(_all_agents(tracks)):
            if runs := [run for run in runs_of(results, agent, scenario) if run["ages"]]:
                middle = sorted(runs, key=lambda run: run["regret"])[len(runs) // 2]
                lines.append((middle["ages"], {"label": agent, "color": f"C{index}"}))
        problem = SCENARIOS[scenario]
        for column, (axes, lives) in enumerate(zip(row, _lives(problem), strict=True)):
            heights = _heights(axes, problem, [ages[column] for ages, _ in lines], lives)
            for height, (_, style) in zip(heights, lines, strict=True):
                axes.plot(lives, height, **style)
            title = f"{results.track}: {scenario}, {_failures(FAILURES[column])}"
            axes.set_title(title, fontsize="medium")
    _finish(figure, panels, path, 6)


def draw_policies(axes: Any, problem: Problem, optimal: Any, learned: Sequence[Any]) -> None:
    """Draw tables from `sample_ages` in one panel."""
    lives = _lives(problem)
    lines = [("learned", ages, {"lw": 1.1, "ls": "--"}) for ages in learned]
    if optimal is not None:
        lines.insert(0, ("optimal", optimal, {"lw": 3.5, "alpha": 0.45}))
    heights = _heights(axes, problem, [ages for _, ages, _ in lines], lives)
    for (kind, _, style), table in zip(lines, heights, strict=True):
        for index, failures in enumerate(FAILURES):
            label = f"{kind}, {_failures(failures)}"
            axes.plot(lives[index], table[index], color=f"C{index}", label=label, **style)


def _lives(problem: Problem) -> Floats:
    return typical_lives(problem) * problem.typical_life


def _failures(count: int) -> str:
    return f"{count} failure{'s' * (count != 1)}"


def _heights(axes: Any, problem: Problem, ages: Any, lives: Floats) -> Floats:
    """Set up the axes for these ages, among which None is infinite, and say where to draw them."""
    ratios = np.nan_to_num(np.array(ages, float), nan=np.inf, posinf=np.inf) / lives
    axes.set(xscale="log", xlabel="typical life of the belief", ylabel="age / typical life")
    ticks = problem.typical_life * np.array([0.5, 1, 2, 5])
    ticks = ticks[ticks >= 0.999 * lives.min()]
    axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.minorticks_off()
    if ratios.max() <= 3:
        return ratios
    axes.set_yticks(list(_RATIO_TICKS), list(_RATIO_TICKS.values()))
    return 1 - 1 / (1 + ratios)


def _having(key: str, tracks: Sequence[Results]) -> list[tuple[Results, str]]:
    """The scenarios of which some run has stored this."""
    return [
        (results, name)
        for results in tracks
        for name in scenarios_in(results)
        if any(run[key] for run in results.runs if run["scenario"] == name)
    ]


def _all_agents(tracks: Sequence[Results]) -> list[str]:
    """An agent's place here picks its colour."""
    return list(dict.fromkeys(agent for results in tracks for agent in agents_in(results)))


def _finish(figure: Any, panels: Any, path: Path, legend_columns: int) -> None:
    entries: dict[str, Any] = {}
    for axes in panels:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        axes.set_visible(bool(handles))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=legend_columns)
    save_figure(figure, path)
