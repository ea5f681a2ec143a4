"""How results are to be shown: at an earlier step, as steps to a threshold, under other names."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from agents._records.formats import Record
from agents._tracks import TRACKS
from agents.benchmark._results import Results, agent_of, curve_of, row_of

# A point is scored at the end of a rollout, so it comes a little after the step at which it is due.
LATENESS = 0.05


@dataclass(frozen=True)
class Display:
    """The options of `report` and `versus` that change what a cell says.

    Attributes:
        at_steps: Take each run as it stood after this many steps.
        threshold: Give the steps after which a run's regret stays below this.
        labels: The text to show for a row, by the row's name.
        raw_labels: Whether the labels may hold mathematics, and so are not escaped.
        notes: Whether a table has its notes below it.
    """

    at_steps: int | None = None
    threshold: float | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    raw_labels: bool = False
    notes: bool = True

    def cut(self, results: Results) -> Results:
        """The results as they stood at `at_steps`, without the runs that have no point so early."""
        if self.at_steps is None:
            return results
        runs = [each for run in results.runs if (each := _cut(run, self.at_steps)) is not None]
        # A cell that loses all its finished runs must not look as if every run had failed.
        emptied = set(map(_cell_of, results.runs)) - set(map(_cell_of, runs))
        failed = [run for run in results.failed if _cell_of(run) not in emptied]
        return replace(results, runs=runs, failed=failed)

    def left_out(self, results: Results) -> list[Record]:
        """The runs that `cut` drops."""
        steps = self.at_steps
        return [run for run in results.runs if steps is not None and _cut(run, steps) is None]

    def require_a_point(self, runs: list[Record], whose: str) -> None:
        if self.at_steps and runs and not any(_cut(run, self.at_steps) for run in runs):
            first = min(curve_of(run)[0]["steps"] for run in runs)
            raise ValueError(
                f"no run {whose} has a point as early as {self.at_steps:,} steps. The first is at "
                f"{first:,.0f}. Pass a larger --at-steps, or train with --steps {self.at_steps}."
            )

    @property
    def regret_title(self) -> str:
        return "regret, %" if self.at_steps is None else f"regret at {self.at_steps:,} steps, %"

    def label(self, row: str) -> str:
        return self.labels.get(row, row)

    def name(self, row: str, track: str) -> str:
        """The row's label, or else its name with the program that it means on this track."""
        return self.label(row) + self.program(row, track)

    def program(self, row: str, track: str) -> str:
        source = implementation_of(track, row)
        return f" ({source})" if source and row not in self.labels else ""

    def is_raw(self, row: str) -> bool:
        return self.raw_labels and row in self.labels


PLAIN = Display()


def implementation_of(track: str, row: str) -> str | None:
    """`ppo` names one piece of code on control, and another elsewhere."""
    name = agent_of(row)
    sources = {t.name: t.agents[name].title for t in TRACKS.values() if name in t.agents}
    return sources.get(track) if len(set(sources.values())) > 1 else None


@dataclass(frozen=True)
class Crossing:
    """A run's regret fell below a threshold for good between these two points of its curve.

    `after` is 0 if it was below at the first point, and `by` is infinite if it ended above.
    """

    after: float
    by: float


def crossing(run: Record, threshold: float) -> Crossing:
    by = math.inf
    for point in reversed(curve_of(run)):
        if point["regret"] >= threshold:
            return Crossing(point["steps"], by)
        by = point["steps"]
    return Crossing(0, by)


def _cell_of(run: Record) -> tuple[str, str]:
    return row_of(run), run["scenario"]


def _cut(run: Record, steps: int) -> Record | None:
    early = [point for point in curve_of(run) if point["steps"] <= (1 + LATENESS) * steps]
    if not early:
        return None
    point = min(early, key=lambda each: abs(each["steps"] - steps))
    if point["steps"] == run["steps"]:
        return run
    metrics = {
        name: [each for each in points if each[0] <= point["steps"]]
        for name, points in run.get("metrics", {}).items()
    }
    # Only the final score has a risk, a policy and a regret on each problem.
    lacking: Record = {"risk": None, "ages": None, "regrets": []}
    return run | point | lacking | {"metrics": metrics}
