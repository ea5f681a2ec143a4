"""The summary across tracks, learning curves, and learned policies beside the optimal one."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from agents._runs.records import Record
from agents._runs.tracks import TRACKS
from agents.benchmark._report.statistics import departures_of, implementation_of, regrets_of
from agents.benchmark._results import (
    FAILURES,
    Results,
    is_rule,
    rows_of,
    rules_on,
    scenarios_in,
    typical_lives,
)
from baselines._shared import new_figure, save_figure

_LEAST_REGRET = 1e-3  # in percent: a log axis has no place for 0
_FINE_TICKS = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel()
_STEP_TICKS = np.outer(10.0 ** np.arange(10), [1, 3]).ravel()
_RATIO_TICKS = {0: "0", 1 / 3: "0.5", 1 / 2: "1", 2 / 3: "2", 5 / 6: "5", 1: "∞"}
_MARKERS = "osD^vP<>Xp*"
_COLOURS = (*(f"C{index}" for index in range(10)), "navy", "gold", "darkslategray")
_FLOOR = "the track's floor"


@dataclass(frozen=True)
class _Panel:
    """One scenario of one track, with the runs and the style of each row that ran it."""

    results: Results
    scenario: str
    agents: list[tuple[list[Record], dict[str, Any]]]

    @property
    def title(self) -> str:
        return f"{self.results.track}: {self.scenario}"

    def has(self, key: str) -> bool:
        return any(run[key] for runs, _ in self.agents for run in runs)

    def rules(self) -> Iterator[tuple[float, dict[str, Any]]]:
        """The floor, and the best rule where that is another: each one's regret and style."""
        for rank, rule in enumerate(rules_on(self.results, self.scenario)):
            if rule["name"] == TRACKS[self.results.track].floor:
                yield 100 * rule["regret"], {"color": "black", "ls": "--", "label": _FLOOR}
            elif rank == 0:
                yield 100 * rule["regret"], {"color": "0.3", "ls": ":", "label": "best simple rule"}


def _panels(tracks: Sequence[Results]) -> list[_Panel]:
    styles: dict[str, dict[str, Any]] = {}
    panels: list[_Panel] = []
    for results in tracks:
        here = {name: _Panel(results, name, []) for name in scenarios_in(results)}
        for name, row in rows_of(results).items():
            if is_rule(row):
                continue
            label = _label(results.track, name, [run for runs in row.values() for run in runs])
            colour, marker = (each[len(styles) % len(each)] for each in (_COLOURS, _MARKERS))
            style = styles.setdefault(label, {"label": label, "color": colour, "marker": marker})
            for scenario, runs in row.items():
                here[scenario].agents.append((runs, style))
        panels += here.values()
    if not panels:
        raise ValueError("there is nothing to draw yet. Run age-rl benchmark to resume.")
    return panels


def _label(track: str, name: str, runs: list[Record]) -> str:
    if source := implementation_of(track, name):
        name += f" ({source})"
    if departures := departures_of(runs):
        name += f" ‡ left the protocol: {', '.join(departures)}"
    if any(run.get("warnings") for run in runs):
        name += " § had a warning"
    return textwrap.fill(name, 60)


def plot_summary(tracks: Sequence[Results], path: Path) -> None:
    """A band for each scenario of each track. An agent in the green part beats the floor."""
    bands = _panels(tracks)
    edges = np.cumsum([0, *(max(len(band.agents), 2) + 1 for band in bands)])
    figure, (axes,) = new_figure(panel=(9, 1.2 + 0.105 * edges[-1]))
    for index, (band, top, bottom) in enumerate(zip(bands, edges, edges[1:], strict=False)):
        for regret, style in band.rules():
            axes.vlines(max(regret, 0), top + 0.2, bottom - 0.2, **style)
            if style["label"] == _FLOOR:
                axes.fill_betweenx([top + 0.2, bottom - 0.2], max(regret, 0), color="#d9edd3")
        heights = np.linspace(top, bottom, len(band.agents) + 2)[1:-1]
        for y, (runs, style) in zip(heights, band.agents, strict=True):
            regrets = 100 * np.maximum(regrets_of(runs), 0)
            axes.hlines(y, regrets.min(), regrets.max(), color=style["color"], lw=1, alpha=0.6)
            axes.plot(np.median(regrets), y, ls="", ms=5, **style)
        new_track = band.results is not bands[index - 1].results
        axes.axhline(top, color="0.4" if new_track else "0.92", lw=0.8)
    axes.axvline(0, color="tab:green", lw=2, label="optimum")
    axes.set_xscale("symlog", linthresh=0.1, linscale=0.5)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.set_yticks((edges[1:] + edges[:-1]) / 2, [band.title for band in bands])
    axes.set_xlim(-0.004, 1.5 * max(axes.dataLim.x1, 0.1))
    axes.set(xlabel="regret, %: the median and the range of the seeds", ylim=(edges[-1], 0))
    axes.set_title("Agents in the green part beat the floor")
    _finish(figure, [axes], path)


def plot_curves(tracks: Sequence[Results], path: Path) -> None:
    """All panels have one range, so that heights and slopes can be compared between them."""
    panels = _panels(tracks)
    panels = [panel for panel in panels if panel.has("curve")] or panels
    columns = min(len(panels), 3)
    size = (6.0, 3.8) if columns == 1 else (4.4, 3.2)
    figure, grid = new_figure(-(-len(panels) // columns), columns, size, sharex=True, sharey=True)
    for axes, panel in zip(grid, panels, strict=False):
        for runs, style in panel.agents:
            _draw_curves(axes, runs, style)
        for regret, style in panel.rules():
            axes.axhline(max(regret, _LEAST_REGRET), lw=1, **style)
        axes.set(xscale="log", yscale="log", title=panel.title, xlabel="steps", ylabel="regret, %")
        axes.tick_params(labelleft=True, labelbottom=True)
        axes.tick_params(which="minor", labelleft=False, labelbottom=False)
        axes.grid(color="0.92")
    axes = grid[0]
    low, high = axes.get_ylim()
    if high < 100 * low and len(ticks := [t for t in _FINE_TICKS if low <= t <= high]) > 1:
        axes.set_yticks(ticks)
    elif high < 100 * low:
        axes.set_yticks([float(f"{tick:.3g}") for tick in np.geomspace(low, high, 5)[1:-1]])
    low, high = axes.get_xlim()
    if high < 5000 * low:
        axes.set_xticks([tick for tick in _STEP_TICKS if low <= tick <= high])
    axes.xaxis.set_major_formatter(_short_count)
    axes.yaxis.set_major_formatter("{x:g}")
    _finish(figure, grid, path)


def _short_count(steps: float, _: int) -> str:
    unit, letter = (1e6, "M") if steps >= 1e6 else (1e3, "k") if steps >= 1e3 else (1, "")
    return f"{steps / unit:g}{letter}"


def _draw_curves(axes: Any, runs: list[Record], style: dict[str, Any]) -> None:
    """Each seed faintly, and their median where they were scored at the same steps."""
    curves = [
        np.array(
            [(max(p["steps"], 1), max(100 * p["regret"], _LEAST_REGRET)) for p in [*r["curve"], r]]
        )
        for r in runs
    ]
    for curve in curves:
        axes.plot(*curve.T, color=style["color"], lw=0.7, alpha=0.3)
    if len({len(curve) for curve in curves}) > 1:
        curves = [curve[-1:] for curve in curves]
    axes.plot(*np.median(curves, axis=0).T, ms=3, lw=1.8, **style)


def plot_policies(tracks: Sequence[Results], path: Path) -> None:
    """A row for each scenario, a column for each of FAILURES, and each agent's median run."""
    if not (panels := [panel for panel in _panels(tracks) if panel.has("ages")]):
        raise ValueError(
            "none of these agents is a function of the belief on one problem, so no ages are "
            "stored. Leave out --plot-policies, and try age-rl diagnose on a saved agent."
        )
    figure, grid = new_figure(len(panels), len(FAILURES), (3.7, 2.6))
    for row, panel in zip(grid.reshape(len(panels), -1), panels, strict=True):
        lines = []
        if optimal := panel.results.baselines.get(panel.scenario, {}).get("ages"):
            lines.append((optimal, {"label": "optimal", "color": "0.75", "lw": 5}))
        for runs, style in panel.agents:
            if runs := [run for run in runs if run["ages"]]:
                middle = sorted(runs, key=lambda run: run["regret"])[len(runs) // 2]
                lines.append((middle["ages"], style | {"marker": ""}))
        problem = TRACKS[panel.results.track].problems(panel.scenario)[0]
        for column, (axes, lives) in enumerate(zip(row, _lives(problem), strict=True)):
            heights = _heights(axes, problem, [ages[column] for ages, _ in lines], lives)
            for height, (_, style) in zip(heights, lines, strict=True):
                axes.plot(lives, height, **style)
            axes.set_title(f"{panel.title}, {_failures(FAILURES[column])}", fontsize="medium")
    _finish(figure, grid, path)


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


def _finish(figure: Any, grid: Any, path: Path) -> None:
    """Hide the empty panels, and add room for one legend below the others."""
    entries: dict[str, Any] = {}
    for axes in grid:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
        axes.set_visible(bool(handles))
    width, height = figure.get_size_inches()
    letters = max((len(line) for label in entries for line in label.splitlines()), default=0)
    columns = max(int(width / (0.8 + 0.08 * letters)), 1)
    legend = figure.legend(entries.values(), entries, loc="outside lower center", ncols=columns)
    for text in legend.get_texts():
        text.set_parse_math(False)
    figure.set_size_inches(width, height + legend.get_window_extent().height / figure.dpi)
    save_figure(figure, path)
