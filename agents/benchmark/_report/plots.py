"""The summary across tracks, ladders, learning curves, and learned policies beside the optimal."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from age_env import Problem
from age_env._shared import Floats
from agents._records.formats import Record
from agents._tracks import TRACKS, Ladder
from agents.benchmark._report.display import PLAIN, Display
from agents.benchmark._report.figures import (
    BELOW_THE_FLOOR,
    FLOOR,
    Panel,
    Style,
    finish,
    left_out,
    panels_of,
)
from agents.benchmark._report.ladders import climbs_on, ladders_in
from agents.benchmark._report.notes import as_percent
from agents.benchmark._report.statistics import regrets_of
from agents.benchmark._results import (
    FAILURES,
    REGRET,
    Results,
    choose_from,
    floor_on,
    points_of,
    row_of,
    typical_lives,
)
from baselines._shared import new_figure, printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Ages = Sequence[Sequence[float | None]]  # from `sample_ages`

_LEAST_REGRET = 1e-3  # in percent: a log axis has no place for 0
_FINE_TICKS = np.outer(10.0 ** np.arange(-3, 6), [1, 2, 5]).ravel()
_STEP_TICKS = np.outer(10.0 ** np.arange(10), [1, 3]).ravel()
_RATIO_TICKS = {0: "0", 1 / 3: "0.5", 1 / 2: "1", 2 / 3: "2", 5 / 6: "5", 1: "∞"}


def plot_summary(tracks: Sequence[Results], path: Path, display: Display = PLAIN) -> None:
    """A band for each scenario of each track. An agent in the green part beats the floor."""
    bands = panels_of(tracks, display)
    edges = np.cumsum([0, *(max(len(band.agents), 2) + 1 for band in bands)])
    figure, (axes,) = new_figure(panel=(9, 1.2 + 0.105 * edges[-1]))
    for index, (band, top, bottom) in enumerate(zip(bands, edges, edges[1:], strict=False)):
        for regret, style in band.heuristics():
            axes.vlines(max(regret, 0), top + 0.2, bottom - 0.2, **style)
            if style is FLOOR:
                axes.fill_betweenx([top + 0.2, bottom - 0.2], max(regret, 0), color=BELOW_THE_FLOOR)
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
    axes.set(
        xlabel=f"{display.regret_title}: the median and the range of the seeds", ylim=(edges[-1], 0)
    )
    axes.set_title("Agents in the green part beat the floor")
    finish(figure, [axes], path, left_out(tracks, display, bands, "a result"))


def plot_ladders(tracks: Sequence[Results], path: Path, display: Display = PLAIN) -> None:
    """A panel for each ladder, with its rungs evenly spaced and its foot on the left."""
    panels = panels_of(tracks, display)
    ladders = [
        (results, each) for results in map(display.cut, tracks) for each in ladders_in(results)
    ]
    figure, grid = _grid(len(ladders), sharey=True)
    for axes, (results, ladder) in zip(grid, ladders, strict=False):
        rungs = {each.scenario: each for each in panels if each.results.track == results.track}
        _draw_ladder(axes, results, ladder, rungs)
        title = f"{results.track}: {ladder.within or ladder.dial}"
        axes.set(yscale="log", title=title, xlabel=ladder.dial, ylabel=display.regret_title)
        axes.set_xticks(range(len(ladder.rungs)), [f"{value:g}" for value in ladder.rungs])
        axes.grid(axis="x", visible=False)
    _regret_ticks(grid[0])
    bottom, top = grid[0].get_ylim()
    for axes, (results, ladder) in zip(grid, ladders, strict=False):
        axes.fill_between(*_floor_line(results, ladder), bottom, color=BELOW_THE_FLOOR, zorder=0)
        axes.set(xlim=(-0.3, len(ladder.rungs) - 0.7), ylim=(bottom, top))
    climbed = {(results.track, name) for results, each in ladders for name in each.rungs.values()}
    drawn = [panel for panel in panels if (panel.results.track, panel.scenario) in climbed]
    finish(figure, grid, path, left_out(tracks, display, drawn, "a result on a ladder"))


def _draw_ladder(axes: "Axes", results: Results, ladder: Ladder, rungs: dict[str, Panel]) -> None:
    """Each agent's median, with a bar over the range of its seeds. A missing rung leaves a gap."""
    climbers = [climb.policy for climb in climbs_on(results, ladder)]
    for index, policy in enumerate(climbers):
        lines = {
            rung: (runs, style)
            for rung, name in enumerate(ladder.rungs.values())
            for runs, style in (rungs[name].agents if name in rungs else ())
            if row_of(runs[0]) == policy
        }
        if not lines:  # All of its runs failed.
            continue
        low, median, high = spread = np.full((3, len(ladder.rungs)), np.nan)
        for rung, (runs, _) in lines.items():
            spread[:, rung] = np.quantile(_percent(regrets_of(runs)), [0, 0.5, 1])
        _, style = next(iter(lines.values()))
        # A little apart, so that one agent's bars do not hide another's.
        aside = (index - (len(climbers) - 1) / 2) * min(0.05, 0.4 / len(climbers))
        x = np.arange(len(ladder.rungs)) + aside
        axes.vlines(x, low, high, color=style["color"], lw=1.2, alpha=0.6)
        axes.plot(x, median, ms=5, lw=1.8, **style)
    axes.plot(*_floor_line(results, ladder), lw=1, **FLOOR)


def _floor_line(results: Results, ladder: Ladder) -> tuple[Floats, Floats]:
    """A level stretch at each rung, since each may have a floor of its own."""
    floors = [floor_on(results, name) for name in ladder.rungs.values()]
    levels = _percent([np.nan if floor is None else floor["regret"] for floor in floors])
    return np.add.outer(np.arange(len(levels)), [-0.5, 0.5]).ravel(), np.repeat(levels, 2)


def plot_curves(tracks: Sequence[Results], path: Path, display: Display = PLAIN) -> None:
    """All panels have one range, so that heights and slopes can be compared between them."""
    panels = panels_of(tracks, display)
    panels = [panel for panel in panels if panel.only(lambda run: run["curve"]).agents] or panels
    figure, grid = _grid(len(panels), sharex=True, sharey=True)
    for axes, panel in zip(grid, panels, strict=False):
        for runs, style in panel.agents:
            curves = [_curve(run, REGRET) for run in runs]
            _draw_curves(axes, [(np.maximum(x, 1), _percent(y)) for x, y in curves], style)
        for regret, style in panel.heuristics():
            axes.axhline(max(regret, _LEAST_REGRET), lw=1, **style)
        if display.threshold is not None:
            label = f"threshold, {as_percent(display.threshold)}"
            axes.axhline(100 * display.threshold, color="0.5", lw=1, ls="-.", label=label)
        axes.set(xscale="log", yscale="log", title=panel.title, xlabel="steps", ylabel="regret, %")
    _regret_ticks(grid[0])
    low, high = grid[0].get_xlim()
    if high < 5000 * low:
        grid[0].set_xticks([tick for tick in _STEP_TICKS if low <= tick <= high])
    grid[0].xaxis.set_major_formatter(_short_count)
    finish(figure, grid, path, left_out(tracks, display, panels, "a learning curve"))


def plot_metric(tracks: Sequence[Results], path: Path, display: Display, metric: str) -> None:
    """A number that the runs logged. It may have any sign, so the axes are linear."""
    panels = [
        panel.only(lambda run: np.isfinite(_curve(run, metric)[1]).any())
        for panel in panels_of(tracks, display)
    ]
    if not (panels := [panel for panel in panels if panel.agents]):
        raise ValueError(f"no run has a finite value of {metric!r} to draw. Pass another --metric.")
    figure, grid = _grid(len(panels), sharex=True, sharey=True)
    for axes, panel in zip(grid, panels, strict=False):
        for runs, style in panel.agents:
            _draw_curves(axes, [_curve(run, metric) for run in runs], style)
        axes.set(title=panel.title, xlabel="steps")
        axes.set_ylabel(printable(metric), parse_math=False)
    grid[0].xaxis.set_major_formatter(_short_count)
    grid[0].locator_params(axis="x", nbins=6)
    finish(figure, grid, path, left_out(tracks, display, panels, f"values of {printable(metric)}"))


def require_metric(tracks: Sequence[Results], metric: str) -> None:
    logged = [name for each in tracks for run in each.runs for name in run.get("metrics", ())]
    if metric not in (names := [REGRET, *logged]):
        raise ValueError(
            f"no run logged a metric {metric!r} with task.log. {printable(choose_from(names))}"
        )


def _curve(run: Record, metric: str) -> tuple[Floats, Floats]:
    """The steps and the values. A value that was not finite is NaN, which leaves a gap."""
    points = np.array(points_of(run, metric), float).reshape(-1, 3)
    return points[:, 0], points[:, 1]


def _draw_curves(axes: "Axes", curves: Sequence[tuple[Floats, Floats]], style: Style) -> None:
    """Each seed faintly, and their median."""
    for steps, values in curves:
        axes.plot(steps, values, color=style["color"], lw=0.7, alpha=0.3)
    if len({len(steps) for steps, _ in curves}) == 1:
        steps, values = np.median(curves, axis=0)
    else:
        # The seeds have different points. A seed that has ended keeps its last value.
        steps = max((steps for steps, _ in curves), key=len)
        steps = np.union1d(steps, [max(each[-1] for each, _ in curves)])
        steps = steps[steps >= max(each[0] for each, _ in curves)]
        values = np.median([np.interp(steps, *curve) for curve in curves], axis=0)
    axes.plot(steps, values, ms=3, lw=1.8, markevery=max(len(steps) // 20, 1), **style)


def _grid(panels: int, **shared: bool) -> tuple["Figure", Sequence["Axes"]]:
    columns = min(panels, 3)
    size = (6.0, 3.8) if columns == 1 else (4.4, 3.2)
    figure, grid = new_figure(-(-panels // columns), columns, size, **shared)
    for axes in grid:
        axes.tick_params(labelleft=True, labelbottom=True)
        axes.tick_params(which="minor", labelleft=False, labelbottom=False)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
    return figure, grid


def _percent(regrets: ArrayLike) -> Floats:
    return np.maximum(100 * np.asarray(regrets, float), _LEAST_REGRET)


def _regret_ticks(axes: "Axes") -> None:
    """A log axis of less than two powers of ten needs more labels than Matplotlib gives it."""
    low, high = axes.get_ylim()
    if high < 100 * low and len(ticks := [t for t in _FINE_TICKS if low <= t <= high]) > 1:
        axes.set_yticks(ticks)
    elif high < 100 * low:
        axes.set_yticks([float(f"{tick:.3g}") for tick in np.geomspace(low, high, 5)[1:-1]])
    axes.yaxis.set_major_formatter("{x:g}")


def _short_count(steps: float, _: object) -> str:
    unit, letter = (1e6, "M") if steps >= 1e6 else (1e3, "k") if steps >= 1e3 else (1, "")
    return f"{steps / unit:g}{letter}"


def plot_policies(tracks: Sequence[Results], path: Path, display: Display = PLAIN) -> None:
    """A row for each scenario, a column for each of FAILURES, and each agent's median run."""
    panels = [panel.only(lambda run: run["ages"]) for panel in panels_of(tracks, display)]
    if not (panels := [panel for panel in panels if panel.agents]):
        raise ValueError(
            "none of these agents is a function of the belief on one problem, so no ages are "
            "stored. Leave out --plot-policies, and try age-rl diagnose on a saved agent."
        )
    figure, grid = new_figure(len(panels), len(FAILURES), (3.7, 2.6))
    for row, panel in zip(np.reshape(grid, (len(panels), -1)), panels, strict=True):
        lines: list[tuple[Ages, Style]] = []
        if optimal := panel.results.baselines.get(panel.scenario, {}).get("ages"):
            lines.append((optimal, {"label": "optimal", "color": "0.75", "lw": 5}))
        for runs, style in panel.agents:
            middle = sorted(runs, key=lambda run: run["regret"])[len(runs) // 2]
            lines.append((middle["ages"], style | {"marker": ""}))
        problem = TRACKS[panel.results.track].scenario(panel.scenario).problems[0]
        for column, (axes, lives) in enumerate(zip(row, _lives(problem), strict=True)):
            heights = _heights(axes, problem, [ages[column] for ages, _ in lines], lives)
            for height, (_, style) in zip(heights, lines, strict=True):
                axes.plot(lives, height, **style)
            axes.set_title(f"{panel.title}, {_failures(FAILURES[column])}", fontsize="medium")
    finish(figure, grid, path, left_out(tracks, display, panels, "a stored policy"))


def draw_policies(
    axes: "Axes", problem: Problem, optimal: Ages | None, learned: Sequence[Ages]
) -> None:
    """Draw tables from `sample_ages` in one panel."""
    lives = _lives(problem)
    lines: list[tuple[str, Ages, Style]] = [
        ("learned", ages, {"lw": 1.1, "ls": "--"}) for ages in learned
    ]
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
    return "1 failure" if count == 1 else f"{count} failures"


def _heights(axes: "Axes", problem: Problem, ages: Sequence[object], lives: Floats) -> Floats:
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
