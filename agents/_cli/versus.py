"""`age-rl versus`: does one agent beat another, or a simple rule?"""

import argparse
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from agents._cli.report import add_folders
from agents._runs.tracks import CONTROL, TRACKS
from agents.benchmark._report import notes
from agents.benchmark._report.selection import read_together, rows_meant
from agents.benchmark._report.statistics import Cell, summarize
from agents.benchmark._report.tables import rounded_percent
from agents.benchmark._report.versus import Comparison, compare
from agents.benchmark._results import Results, row_of, rows_of
from baselines._cli.arguments import add_command
from baselines._shared import print_json, table


def register(commands: Any) -> None:
    summary = "Say how likely a run of A is to beat a run of B, from stored benchmark results."
    parser = add_command(commands, "versus", summary, run)
    parser.add_argument("a", metavar="A", help="a row of the table, such as 'mine[lr=0.001]'")
    parser.add_argument("b", metavar="B", help="another row: an agent or a simple rule")
    add_folders(parser)
    parser.add_argument(
        "--track", choices=TRACKS, help="(default: the only one that has both, or else control)"
    )


def run(arguments: argparse.Namespace) -> None:
    names = arguments.a, arguments.b
    tracks = read_together(arguments.folders, [arguments.track] if arguments.track else [], names)
    a, b = (_one_row(name, tracks) for name in names)
    if a == b:
        raise ValueError(f"A and B are both {a}. Name two different rows.")
    shared = {each.track: each for each in tracks if {a, b} <= set(rows_of(each))}
    if not shared:
        raise ValueError(f"no track has results of both {a} and {b}. Run them on the same track.")
    track, *others = shared
    if others and track != CONTROL.name:
        raise ValueError(f"{a} and {b} are on the tracks {', '.join(shared)}. Pass one as --track.")
    found = compare(shared[track], a, b)
    failed = [run for run in shared[track].failed if row_of(run) in (a, b)]
    results = replace(shared[track], failed=failed)
    cells = [c for c in summarize(results) if c.policy in (a, b) and c.scenario in found.scenarios]
    said = [notes.typeset(note) for note in _notes(results, found, cells, others)]
    if arguments.json:
        print_json(asdict(found) | {"table": cells, "notes": said, "sentence": _sentence(found)})
    else:
        parts = _table(found, cells), _statistics(found), "\n".join(said), _sentence(found)
        print("\n\n".join(parts))


def _one_row(name: str, tracks: list[Results]) -> str:
    row, *others = meant = rows_meant(name, tracks)
    if others:
        raise ValueError(f"{name} has several rows. Name one of {', '.join(map(repr, meant))}.")
    if not any(row in rows_of(results) for results in tracks):
        raise ValueError(f"every run of {row} failed. See its .log files, and run it again.")
    return row


def _table(found: Comparison, cells: list[Cell]) -> str:
    headers = [f"{found.track}: regret, %", f"A: {found.a}", f"B: {found.b}", "Seeds", "A beats B"]
    rows = []
    for each in found.by_scenario:
        here = {cell.policy: cell for cell in cells if cell.scenario == each["scenario"]}
        pair = here[found.a], here[found.b]
        rows.append(
            [
                each["scenario"],
                *(rounded_percent(cell.regret) + notes.marks_of(cell) for cell in pair),
                " and ".join(str(cell.runs) for cell in pair if cell.runs),
                f"{each['probability']:.2f}",
            ]
        )
    if TRACKS[found.track].draws_problems:
        headers += ["Problems that A wins", "That B wins"]
        for row, each in zip(rows, found.by_scenario, strict=True):
            row += [str(each["a_wins"]), str(each["b_wins"])]
    return table(headers, rows)


def _statistics(found: Comparison) -> str:
    chance, gap = f"{found.probability:.2f}", rounded_percent(found.iqm_difference)
    if found.iqm_low is not None and found.iqm_high is not None:
        chance += f" ({found.low:.2f}, {found.high:.2f})"
        gap += f" ({rounded_percent(found.iqm_low)}, {rounded_percent(found.iqm_high)})"
    return (
        f"Probability that a run of A has less regret than a run of B: {chance}\n"
        f"IQM of A less IQM of B, in points of regret: {gap}"
    )


def _notes(
    results: Results, found: Comparison, cells: list[Cell], other_tracks: list[str]
) -> Iterator[str]:
    yield f"{notes.protocol_of(results)}. A scenario's regret is the median over seeds."
    if found.low is not None:
        caveat = notes.bootstrap_caveat(found.seeds)
        yield f"Brackets hold stratified bootstrap intervals, {caveat}."
        if found.low == found.high:
            yield "The first has no width, since no draw from these runs changes their order."
    yield f"A permutation test of the probability gives p = {found.p_value:.2g}."
    if TRACKS[found.track].draws_problems:
        yield "A run's score is its mean over problems. A problem is won by the median over seeds."
    steps = [max(c.steps or 0 for c in cells if c.policy == name) for name in (found.a, found.b)]
    if 0 < 1.1 * min(steps) < max(steps):
        yield "Their budgets differ: A took {:,} steps, and B {:,}.".format(*steps)
    if TRACKS[found.track].hides_belief and any(
        not cell.runs and cell.policy != TRACKS[found.track].floor for cell in cells
    ):
        yield "The rule is told the belief, which the agent is not."
    yield from notes.row_notes(results, cells)
    if any(cell.method != "evaluate" for cell in cells):
        yield from notes.error_notes(cells)
    if other_tracks:
        yield f"Both are also on {', '.join(other_tracks)}: pass --track to compare them there."


def _sentence(found: Comparison) -> str:
    a, b, scenarios = found.a, found.b, found.scenarios
    if found.too_few_seeds:
        verdict = f"there are too few seeds to tell whether {a} or {b} is better"
    elif found.winner is None:
        verdict = f"these seeds cannot tell whether {a} or {b} is better"
        leads = [
            [each["scenario"] for each in found.by_scenario if each["probability"] == p]
            for p in (1, 0)
        ]
        if all(leads):
            ahead, behind = map(", ".join, leads)
            verdict += f" overall, as {a} is ahead on {ahead} and behind on {behind}"
    else:
        loser, chance = (b, found.probability) if found.winner == a else (a, 1 - found.probability)
        verdict = f"{found.winner} beats {loser}, with less regret in {chance:.0%} of pairs of runs"
        if (found.iqm_difference < 0) != (found.winner == a):
            verdict += " but a worse IQM"
    if TRACKS[found.track].draws_problems:
        won, lost = (
            sum(each[key] or 0 for each in found.by_scenario) for key in ("a_wins", "b_wins")
        )
        verdict += f"; {a} wins {won} problems and {b} wins {lost}"
    where = f"the scenario {scenarios[0]}" if len(scenarios) == 1 else f"{len(scenarios)} scenarios"
    return f"On {where} of the {found.track} track, {verdict}."
