"""What the plots of results share: each row's colour and name, and one legend below the panels."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from agents._records.formats import Record
from agents._tracks import TRACKS
from agents.benchmark._report.display import Display
from agents.benchmark._report.statistics import attempts_of, has_failed, implementation_of
from agents.benchmark._results import Results, heuristics_on, scenarios_in
from baselines._shared import save_figure

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Style = dict[str, Any]  # Matplotlib's keywords for a line

FLOOR: Style = {"color": "black", "ls": "--", "label": "the track's floor"}
BEST_HEURISTIC: Style = {"color": "0.3", "ls": ":", "label": "best heuristic"}
BELOW_THE_FLOOR = "#d9edd3"

_MARKERS = "osD^vP<>Xp*"
_COLOURS = (*(f"C{index}" for index in range(10)), "navy", "gold", "darkslategray")
_MARKS = {"‡": "left the protocol", "§": "had a warning", "!": "some runs failed"}


@dataclass(frozen=True)
class Panel:
    """One scenario of one track, with the finished runs and the style of each row that ran it."""

    results: Results
    scenario: str
    agents: list[tuple[list[Record], Style]]

    @property
    def title(self) -> str:
        return f"{self.results.track}: {self.scenario}"

    def has(self, key: str) -> bool:
        return any(run[key] for runs, _ in self.agents for run in runs)

    def heuristics(self) -> Iterator[tuple[float, Style]]:
        """The floor, and the best heuristic where that is another, with regrets in percent."""
        for rank, heuristic in enumerate(heuristics_on(self.results, self.scenario)):
            if heuristic["name"] == TRACKS[self.results.track].floor:
                yield 100 * heuristic["regret"], FLOOR
            elif rank == 0:
                yield 100 * heuristic["regret"], BEST_HEURISTIC


def panels_of(tracks: Sequence[Results], display: Display) -> list[Panel]:
    styles: dict[str, Style] = {}
    panels: list[Panel] = []
    for results in map(display.cut, tracks):
        here = {name: Panel(results, name, []) for name in scenarios_in(results)}
        for name, row in attempts_of(results).items():
            label = _name_in_legend(name, results.track, tracks, display)
            label += _marks([run for runs in row.values() for run in runs])
            colour, marker = (each[len(styles) % len(each)] for each in (_COLOURS, _MARKERS))
            style = styles.setdefault(label, {"label": label, "color": colour, "marker": marker})
            for scenario, attempts in row.items():
                if runs := [run for run in attempts if not has_failed(run)]:
                    here[scenario].agents.append((runs, style))
        panels += here.values()
    if not panels:
        raise ValueError("there is nothing to draw yet. Run age-rl benchmark to resume.")
    return panels


def _name_in_legend(row: str, track: str, tracks: Sequence[Results], display: Display) -> str:
    """A name that means two pieces of code in one figure says which this is."""
    source = implementation_of(track, row)
    sources = {implementation_of(each.track, row) for each in tracks} - {None}
    name = f"{display.label(row)} ({source})" if source and len(sources) > 1 else display.label(row)
    return textwrap.fill(name, 60)


def _marks(attempts: list[Record]) -> str:
    found = {
        "‡": any(run.get("departures") for run in attempts),
        "§": any(run.get("warnings") for run in attempts),
        "!": any(map(has_failed, attempts)),
    }
    return "".join(f" {mark}" for mark in found if found[mark])


def finish(figure: "Figure", grid: Sequence["Axes"], path: Path) -> None:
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
    for text in legend.get_texts():
        text.set_parse_math(False)
    if marks := [mark for mark in _MARKS if any(mark in label.split() for label in entries)]:
        key = "     ".join(f"{mark} {_MARKS[mark]}" for mark in marks)
        legend.set_title(key)
        legend.get_title().set(size="small", style="italic")
    figure.set_size_inches(width, height + legend.get_window_extent().height / figure.dpi)
    # Publishers refuse the Type 3 fonts that a PDF would get by default.
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        save_figure(figure, path)
