"""What the plots of results share: each row's colour and name, and one legend below the panels."""

import textwrap
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, TypedDict

from agents._records.formats import Record
from agents._tracks import TRACKS
from agents.benchmark._report.display import Display, implementation_of
from agents.benchmark._report.statistics import attempts_of, has_failed
from agents.benchmark._results import Results, heuristics_on, row_of, scenarios_in
from baselines._shared import save_figure

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Style(TypedDict, total=False):
    """Matplotlib's keywords for a line."""

    label: str
    color: str
    marker: str
    ls: str
    lw: float
    alpha: float


FLOOR: Style = {"color": "black", "ls": "--", "label": "the track's floor"}
BEST_HEURISTIC: Style = {"color": "0.3", "ls": ":", "label": "best heuristic"}
BELOW_THE_FLOOR = "#d9edd3"

_MARKERS = "osD^vP<>Xp*"
_COLOURS = (*(f"C{index}" for index in range(10)), "navy", "gold", "darkslategray")
_MARKS = {"‡": "left the protocol", "§": "some runs had a warning", "!": "some runs failed"}


@dataclass(frozen=True)
class Panel:
    """One scenario of one track, with the finished runs and the style of each row that ran it."""

    results: Results
    scenario: str
    agents: list[tuple[list[Record], Style]]

    @property
    def title(self) -> str:
        return f"{self.results.track}: {self.scenario}"

    def only(self, drawable: Callable[[Record], object]) -> "Panel":
        kept = ((list(filter(drawable, runs)), style) for runs, style in self.agents)
        return replace(self, agents=[(runs, style) for runs, style in kept if runs])

    def heuristics(self) -> Iterator[tuple[float, Style]]:
        """The floor, and the best heuristic where that is another, with regrets in percent."""
        for rank, heuristic in enumerate(heuristics_on(self.results, self.scenario)):
            if heuristic["name"] == TRACKS[self.results.track].floor:
                yield 100 * heuristic["regret"], FLOOR
            elif rank == 0:
                yield 100 * heuristic["regret"], BEST_HEURISTIC


def panels_of(tracks: Sequence[Results], display: Display) -> list[Panel]:
    tracks, panels = [display.cut(results) for results in tracks], []
    styles = _styles(tracks, display)
    for results in tracks:
        here = {name: Panel(results, name, []) for name in scenarios_in(results)}
        for name, row in attempts_of(results).items():
            style = styles[name, implementation_of(results.track, name)]
            for scenario, attempts in row.items():
                if runs := [run for run in attempts if not has_failed(run)]:
                    here[scenario].agents.append((runs, style))
        panels += list(here.values())
    if not panels:
        raise ValueError("there is nothing to draw yet. Run age-rl benchmark to resume.")
    return panels


def _styles(tracks: Sequence[Results], display: Display) -> dict[tuple[str, str | None], Style]:
    """One for each row and each program that its name means, with the marks of all its runs."""
    attempts: dict[tuple[str, str | None], list[Record]] = defaultdict(list)
    for results in tracks:
        for row, by_scenario in attempts_of(results).items():
            for runs in by_scenario.values():
                attempts[row, implementation_of(results.track, row)] += runs
    rows, styles = [row for row, _ in attempts], {}
    for index, ((row, source), runs) in enumerate(attempts.items()):
        name = display.label(row)
        if source and (row not in display.labels or rows.count(row) > 1):
            name += f" ({source})"
        if not display.is_raw(row):
            name = textwrap.fill(name, 60).replace("$", r"\$")  # or it would be mathematics
        styles[row, source] = Style(
            label=name + _marks(runs),
            color=_COLOURS[index % len(_COLOURS)],
            marker=_MARKERS[index % len(_MARKERS)],
        )
    return styles


def _marks(attempts: list[Record]) -> str:
    found = {
        "‡": any(run.get("departures") for run in attempts),
        "§": any(run.get("warnings") for run in attempts),
        "!": any(map(has_failed, attempts)),
    }
    return "".join(f" {mark}" for mark in found if found[mark])


def require_drawable(labels: Iterable[str]) -> None:
    """A raw label may hold LaTeX that a table can set and Matplotlib cannot."""
    from matplotlib.mathtext import MathTextParser

    for text in labels:
        try:
            MathTextParser("path").parse(text)
        except ValueError:
            raise ValueError(
                f"Matplotlib cannot draw the label {text}. Keep to its mathtext between dollar "
                "signs, or make the table and the plot with two commands."
            ) from None


def left_out(tracks: Sequence[Results], display: Display, drawn: Sequence[Panel], why: str) -> str:
    """A sentence that names the table's agents which these panels lack, or else nothing."""
    shown = {(p.results.track, p.scenario, row_of(runs[0])) for p in drawn for runs, _ in p.agents}
    names = []
    for results in tracks:
        for row, scenarios in attempts_of(results).items():
            if lacking := [name for name in scenarios if (results.track, name, row) not in shown]:
                where = [results.track] if len(tracks) > 1 else []
                where += [", ".join(lacking)] if len(lacking) < len(scenarios) else []
                name = row if display.is_raw(row) else display.name(row, results.track)
                names.append(f"{name} on {': '.join(where)}" if where else name)
    early = f" within {display.at_steps:,} steps" if display.at_steps else ""
    return f"Left out, for lack of {why}{early}: {'; '.join(names)}." if names else ""


def finish(figure: "Figure", grid: Sequence["Axes"], path: Path, lacking: str) -> None:
    """Hide the empty panels, add one legend below the others, and save the figure."""
    # Imported here because it takes longer than most commands do.
    import matplotlib

    entries: dict[str, Artist] = {}
    for axes in grid:
        # Matplotlib's own list would drop a user's label that starts with an underscore.
        drawn = {str(each.get_label()): each for each in [*axes.collections, *axes.lines]}
        named = {text: each for text, each in drawn.items() if not text.startswith("_child")}
        entries |= named
        axes.set_visible(bool(named))
    width, height = figure.get_size_inches()
    letters = max((len(line) for label in entries for line in label.splitlines()), default=0)
    columns = max(int(width / (0.8 + 0.08 * letters)), 1)
    legend = figure.legend(
        list(entries.values()),
        list(entries),
        loc="outside lower center",
        ncols=columns,
        frameon=False,
    )
    marks = [mark for mark in _MARKS if any(mark in label.split() for label in entries)]
    lines = ["     ".join(f"{mark} {_MARKS[mark]}" for mark in marks)] if marks else []
    if lacking:
        warnings.warn(f"{path}: {lacking}", stacklevel=1)
        lines.append(textwrap.fill(lacking, int(14 * width)))
    if lines:
        legend.set_title("\n".join(lines))
        legend.get_title().set(size="small", style="italic", parse_math=False)
    figure.set_size_inches(width, height + legend.get_window_extent().height / figure.dpi)
    # Publishers refuse the Type 3 fonts that a PDF would get by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        save_figure(figure, path)
