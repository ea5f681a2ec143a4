"""`age-rl versus`: does one agent beat another, or a heuristic?"""

import argparse
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

from agents._cli.report import add_folders, add_shared_flags
from agents._records.formats import Record
from agents._tracks import CONTROL, TRACKS
from agents.benchmark._report import notes
from agents.benchmark._report.display import Display
from agents.benchmark._report.plots import require_metric
from agents.benchmark._report.selection import keeping, labels_from, only_row, read_together
from agents.benchmark._report.statistics import Cell, summarize
from agents.benchmark._report.tables import number_of, quantity_of
from agents.benchmark._report.versus import Comparison, compare, has_iqm, scored_by, sides_in
from agents.benchmark._results import REGRET, Results, file_of, poolable, runs_by_row
from baselines._cli.arguments import add_command
from baselines._shared import print_json, printable, table


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    summary = "Say how likely a run of A is to beat a run of B, from stored benchmark results."
    parser = add_command(commands, "versus", summary, run)
    parser.add_argument("a", metavar="A", help="a row of the table, such as 'mine[lr=0.001]'")
    parser.add_argument("b", metavar="B", help="another row: an agent or a heuristic")
    add_folders(parser)
    parser.add_argument(
        "--track",
        choices=TRACKS,
        help="the track to compare them on (default: the only one that both ran, or else control)",
    )
    add_shared_flags(parser)
    parser.add_argument(
        "--metric",
        metavar="NAME",
        default=REGRET,
        help="compare the last value that each run passed to task.log, and say whose is lower",
    )


def run(arguments: argparse.Namespace) -> None:
    metric = None if arguments.metric == REGRET else arguments.metric
    if metric is not None and arguments.threshold is not None:
        raise ValueError("--threshold is a regret. Pass only one of --metric and --threshold.")
    names, wanted = (arguments.a, arguments.b), [arguments.track] if arguments.track else []
    tracks = read_together(arguments.folders, wanted, names, arguments.scenarios, arguments.ignore)
    a, b = (only_row(name, tracks) for name in names)
    if a == b:
        raise ValueError(f"A and B are both {a}. Name two different rows.")
    shared = {each.track: each for each in tracks if {a, b} <= set(sides_in(each))}
    if not shared:
        raise ValueError(f"no track has results of both {a} and {b}. Run them on the same track.")
    track, *others = shared
    if others and track != CONTROL.name:
        raise ValueError(f"{a} and {b} are on the tracks {', '.join(shared)}. Pass one as --track.")
    results = shared[track]
    display = Display(arguments.at_steps, arguments.threshold, labels_from(arguments.label, tracks))
    for row, runs in runs_by_row(results.runs).items():
        display.require_a_point(runs, f"of {row}")
    scored = display.cut(results)
    if metric is not None:
        require_metric([results], metric)
        scored = scored_by(metric, scored)
        if lacking := [row for row in (a, b) if row not in sides_in(scored)]:
            raise ValueError(
                f"no run of {lacking[0]} has a finite last value of {metric!r}. "
                "Compare two agents that passed it to task.log."
            )
    found = compare(scored, a, b, display.threshold)
    sides = sides_in(results)
    ran = poolable(results, [name for name in sides[a] if name in sides[b]]) + found.scenarios
    whole, scored = (
        keeping(each, lambda run: run["scenario"] in ran) for each in (results, scored)
    )
    cells = summarize(scored, replace(display, at_steps=None))
    cells = [cell for cell in cells if cell.policy in (a, b) and cell.scenario in found.scenarios]
    answer = _Answer(found, whole, scored, cells, display, metric)
    said = [notes.typeset(note, display.label) for note in answer.notes(others)]
    if arguments.json:
        asked = {"at_steps": display.at_steps, "threshold": display.threshold, "metric": metric}
        told = {"table": cells, "notes": said, "sentence": answer.sentence()}
        print_json(asdict(found) | asked | told)
    else:
        print(answer.table(), answer.statistics(), "\n".join(said), answer.sentence(), sep="\n\n")


@dataclass(frozen=True)
class _Answer:
    """A comparison in words. `scored` holds the runs of `whole` as they were compared."""

    found: Comparison
    whole: Results
    scored: Results
    cells: list[Cell]
    display: Display
    metric: str | None

    def table(self) -> str:
        found, names = self.found, (self.found.a, self.found.b)
        a, b = (self.display.name(name, found.track) for name in names)
        quantity, lead = quantity_of(self.display), "A beats B"
        numbers = {(cell.policy, cell.scenario): number_of(cell) for cell in self.cells}
        if self.metric is not None:
            quantity, lead = f"last {self.metric}", "A is lower"
            numbers = {
                (c.policy, c.scenario): f"{c.regret:.4g}{notes.marks_of(c)}" for c in self.cells
            }
        headers = [f"{found.track}: {quantity}", f"A: {a}", f"B: {b}", "Seeds", lead]
        sides, rows = sides_in(self.scored), []
        for each in found.by_scenario:
            groups = [sides[name][each.scenario] for name in names]
            rows.append(
                [
                    each.scenario,
                    *(numbers.get((name, each.scenario), "failed") for name in names),
                    " and ".join(str(len(group)) for group in groups if "seed" in group[0]),
                    f"{each.probability:.2f}",
                ]
            )
        if self._problems_won():
            headers += ["Problems that A wins", "That B wins"]
            for row, each in zip(rows, found.by_scenario, strict=True):
                row += ["" if wins is None else str(wins) for wins in (each.a_wins, each.b_wins)]
        return table(headers, rows)

    def statistics(self) -> str:
        found = self.found
        line = f"Probability that a run of A has {self._merit()} than a run of B: "
        line += f"{found.probability:.2f}"
        if found.low is not None:
            line += f" ({found.low:.2f}, {found.high:.2f})"
        if not self._shows_iqm():
            return line
        show, unit = notes.rounded_percent, ", in percentage points of regret"
        if self.metric is not None:
            show, unit = "{:.4g}".format, ""
        gap = "not defined, since more than a quarter of one side's runs failed"
        if found.iqm_difference is not None:
            gap = show(found.iqm_difference)
            if found.low is not None:
                ends = found.iqm_low, found.iqm_high
                gap += f" ({', '.join('no bound' if x is None else show(x) for x in ends)})"
        return f"{line}\nIQM of A minus IQM of B{unit}: {gap}"

    def notes(self, other_tracks: list[str]) -> Iterator[str]:
        found, scored, cells = self.found, self.scored, self.cells
        yield notes.opening_note(scored)
        if found.low is not None:
            yield f"The brackets give bootstrap intervals. {notes.bootstrap_caveat(found.seeds)}"
            if found.low == found.high:
                yield (
                    "The probability's interval has no width, because resampling these runs never "
                    "changes which side is ahead."
                )
        yield f"A permutation test of the probability gives p = {found.p_value:.2g}."
        if self._problems_won():
            yield (
                "A run's score is its mean regret over a scenario's problems. A side wins a "
                "problem if its median over seeds is the lower one there."
            )
        elif not (found.a_runs and found.b_runs):
            yield from notes.track_notes(scored)  # They say what a heuristic is told.
        steps = [
            max((cell.steps or 0 for cell in cells if cell.policy == name), default=0)
            for name in (found.a, found.b)
        ]
        if 0 < 1.1 * min(steps) < max(steps):
            what = "Their points are far apart" if self.display.at_steps else "Their budgets differ"
            yield f"{what}: A took {steps[0]:,} steps, and B took {steps[1]:,}."
        yield from notes.curve_notes(self.whole, self.display)
        yield from notes.row_notes(scored, cells)
        yield from notes.failure_note(scored, "lose to every run that finished")
        if self.display.threshold is None and any(cell.method != "evaluate" for cell in cells):
            yield from notes.error_notes(scored, cells)
        if unscored := self._unscored():
            yield (
                "These runs failed or have no finite last value, and are left out: "
                f"{notes.run_names(unscored)}."
            )
        if found.not_pooled:
            yield (
                f"Both also ran {', '.join(found.not_pooled)}, which the protocol lacks. To "
                "compare them there, pass only such scenarios as --scenarios."
            )
        if other_tracks:
            yield f"Both are also on {', '.join(other_tracks)}. Pass --track to compare them there."

    def sentence(self) -> str:
        found, steps = self.found, self.display.at_steps
        a, b = map(self.display.label, (found.a, found.b))
        verdict = self._verdict(a, b)
        if wins := self._problems_won():
            verdict += f"; {a} wins {wins[0]} problems and {b} wins {wins[1]}"
        first, *others = found.scenarios
        where = f"{len(found.scenarios)} scenarios" if others else f"the scenario {first}"
        when = "" if steps is None else f" after {steps:,} steps"
        sentence = f"On {where} of the {found.track} track{when}, {verdict}."
        sides = (a, found.a_failed, found.a_runs), (b, found.b_failed, found.b_runs)
        if failures := [f"{name} failed on {n} of {runs} runs" for name, n, runs in sides if n]:
            sentence += f" A failed run loses its pairs, and {' and '.join(failures)}."
        if self._unscored():
            sentence += " This leaves out the runs that have no value."
        return sentence

    def _verdict(self, a: str, b: str) -> str:
        found = self.found
        question = f"whether {a} or {b} {'is better' if self.metric is None else 'is lower'}"
        if found.too_few_seeds:
            return f"there are too few seeds to tell {question}"
        if found.winner is None:
            verdict = f"these runs cannot tell {question}"
            ahead, behind = (
                ", ".join(each.scenario for each in found.by_scenario if each.probability == p)
                for p in (1, 0)
            )
            if ahead and behind:
                lead, lag = ("ahead", "behind") if self.metric is None else ("lower", "higher")
                verdict += f" overall, as {a} is {lead} on {ahead} and {lag} on {behind}"
            return verdict
        a_won = found.winner == found.a
        winner, loser, chance = (
            (a, b, found.probability) if a_won else (b, a, 1 - found.probability)
        )
        verdict = f"{winner} beats {loser}, with {self._merit()}"
        if self.metric is not None:
            verdict = f"{winner} has {self._merit()} than {loser}"
        verdict += f" in {chance:.0%} of pairs of runs"
        if self._shows_iqm() and found.iqm_difference and (found.iqm_difference < 0) != a_won:
            verdict += f" but a {'worse' if self.metric is None else 'higher'} IQM"
        return verdict

    def _merit(self) -> str:
        if self.display.threshold is not None:
            return f"fewer steps to a regret below {notes.as_percent(self.display.threshold)}"
        return "less regret" if self.metric is None else f"a lower {printable(self.metric)}"

    def _shows_iqm(self) -> bool:
        track, scenarios = self.found.track, self.found.scenarios
        return self.display.threshold is None and len(scenarios) > 1 and has_iqm(track, scenarios)

    def _problems_won(self) -> list[int]:
        """By A and by B. Empty unless a scenario has many problems."""
        wins = [(x.a_wins, x.b_wins or 0) for x in self.found.by_scenario if x.a_wins is not None]
        return [sum(side) for side in zip(*wins, strict=True)]

    def _unscored(self) -> list[Record]:
        """The runs that `--metric` leaves out."""
        tried, track = self.display.cut(self.whole), self.found.track
        kept = {file_of(track, run) for run in self.scored.runs + self.scored.failed}
        return [run for run in tried.runs + tried.failed if file_of(track, run) not in kept]
