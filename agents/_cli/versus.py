"""`age-rl versus`: does one agent beat another, or a heuristic?"""

import argparse
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from agents._cli.report import add_folders, add_shared_flags
from agents._tracks import CONTROL, TRACKS
from agents.benchmark._report import notes
from agents.benchmark._report.display import Display
from agents.benchmark._report.selection import keeping, only_row, read_together
from agents.benchmark._report.statistics import Cell, summarize
from agents.benchmark._report.tables import number_of, quantity_of, rounded_percent
from agents.benchmark._report.versus import Comparison, compare, sides_in
from agents.benchmark._results import Results, runs_by_row
from baselines._cli.arguments import add_command
from baselines._shared import print_json, table


def register(commands: Any) -> None:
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


def run(arguments: argparse.Namespace) -> None:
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
    display = Display(arguments.at_steps, arguments.threshold)
    for row, runs in runs_by_row(results.runs).items():
        display.require_a_point(runs, f"of {row}")
    found = compare(display.cut(results), a, b, display.threshold)
    on_hand = set(found.scenarios)
    results = keeping(results, lambda run: run["scenario"] in on_hand)
    cells = [c for c in summarize(results, display) if c.policy in (a, b) and c.scenario in on_hand]
    said = [notes.typeset(note) for note in _notes(results, display, found, cells, others)]
    sentence = _sentence(found, display)
    if arguments.json:
        options = {"at_steps": display.at_steps, "threshold": display.threshold}
        print_json(asdict(found) | options | {"table": cells, "notes": said, "sentence": sentence})
    else:
        top = _table(display.cut(results), display, found, cells)
        print("\n\n".join([top, _statistics(found, display), "\n".join(said), sentence]))


def _table(results: Results, display: Display, found: Comparison, cells: list[Cell]) -> str:
    corner = f"{found.track}: {quantity_of(display)}"
    headers = [corner, f"A: {found.a}", f"B: {found.b}", "Seeds", "A beats B"]
    numbers = {(cell.policy, cell.scenario): number_of(cell) for cell in cells}
    sides, rows = sides_in(results), []
    for each in found.by_scenario:
        scenario = each["scenario"]
        groups = [sides[name][scenario] for name in (found.a, found.b)]
        rows.append(
            [
                scenario,
                *(numbers.get((name, scenario), "failed") for name in (found.a, found.b)),
                " and ".join(str(len(group)) for group in groups if "seed" in group[0]),
                f"{each['probability']:.2f}",
            ]
        )
    if _problems_won(found):
        headers += ["Problems that A wins", "That B wins"]
        for row, each in zip(rows, found.by_scenario, strict=True):
            row += ["" if each[key] is None else str(each[key]) for key in ("a_wins", "b_wins")]
    return table(headers, rows)


def _problems_won(found: Comparison) -> list[int]:
    """By A and by B. Empty unless a scenario has many problems."""
    counted = [each for each in found.by_scenario if each["a_wins"] is not None]
    return [sum(each[key] for each in counted) for key in ("a_wins", "b_wins")] if counted else []


def _statistics(found: Comparison, display: Display) -> str:
    chance = f"{found.probability:.2f}"
    if found.low is not None:
        chance += f" ({found.low:.2f}, {found.high:.2f})"
    if display.threshold is not None:
        return f"Probability that a run of A gets there in fewer steps than a run of B: {chance}"
    gap = "not defined, since more than a quarter of one side's runs failed"
    if found.iqm_difference is not None:
        gap = rounded_percent(found.iqm_difference)
        if found.low is not None:
            ends = found.iqm_low, found.iqm_high
            gap += f" ({', '.join('no bound' if x is None else rounded_percent(x) for x in ends)})"
    return (
        f"Probability that a run of A has less regret than a run of B: {chance}\n"
        f"IQM of A minus IQM of B, in percentage points of regret: {gap}"
    )


def _notes(
    whole: Results, display: Display, found: Comparison, cells: list[Cell], other_tracks: list[str]
) -> Iterator[str]:
    results = display.cut(whole)
    yield notes.opening_note(results)
    if found.low is not None:
        yield f"The brackets give bootstrap intervals. {notes.bootstrap_caveat(found.seeds)}"
        if found.low == found.high:
            yield (
                "The probability's interval has no width, because resampling these runs never "
                "changes which side is ahead."
            )
    yield f"A permutation test of the probability gives p = {found.p_value:.2g}."
    if _problems_won(found):
        yield (
            "A run's score is its mean regret over a scenario's problems. A side wins a problem "
            "if its median over seeds is the lower one there."
        )
    elif not (found.a_runs and found.b_runs):
        yield from notes.track_notes(results)  # They say what a heuristic is told.
    steps = [
        max((cell.steps or 0 for cell in cells if cell.policy == name), default=0)
        for name in (found.a, found.b)
    ]
    if 0 < 1.1 * min(steps) < max(steps):
        what = "Their budgets differ" if display.at_steps is None else "Their points are far apart"
        yield f"{what}: A took {steps[0]:,} steps, and B took {steps[1]:,}."
    yield from notes.curve_notes(whole, display)
    yield from notes.row_notes(results, cells)
    yield from notes.failure_note(results, "lose to every run that finished")
    if display.threshold is None and any(cell.method != "evaluate" for cell in cells):
        yield from notes.error_notes(cells)
    if found.not_pooled:
        yield (
            f"Both also ran {', '.join(found.not_pooled)}, which the protocol lacks. To compare "
            "them there, pass only such scenarios as --scenarios."
        )
    if other_tracks:
        yield f"Both are also on {', '.join(other_tracks)}. Pass --track to compare them there."


def _sentence(found: Comparison, display: Display) -> str:
    scenarios, verdict = found.scenarios, _verdict(found, display)
    if wins := _problems_won(found):
        verdict += f"; {found.a} wins {wins[0]} problems and {found.b} wins {wins[1]}"
    where = f"the scenario {scenarios[0]}" if len(scenarios) == 1 else f"{len(scenarios)} scenarios"
    when = "" if display.at_steps is None else f" after {display.at_steps:,} steps"
    sentence = f"On {where} of the {found.track} track{when}, {verdict}."
    sides = (found.a, found.a_failed, found.a_runs), (found.b, found.b_failed, found.b_runs)
    if failures := [f"{name} failed on {n} of {runs} runs" for name, n, runs in sides if n]:
        sentence += f" A failed run loses its pairs, and {' and '.join(failures)}."
    return sentence


def _verdict(found: Comparison, display: Display) -> str:
    a, b = found.a, found.b
    if found.too_few_seeds:
        return f"there are too few seeds to tell whether {a} or {b} is better"
    if found.winner is None:
        verdict = f"these runs cannot tell whether {a} or {b} is better"
        ahead, behind = (
            ", ".join(each["scenario"] for each in found.by_scenario if each["probability"] == p)
            for p in (1, 0)
        )
        if ahead and behind:
            verdict += f" overall, as {a} is ahead on {ahead} and behind on {behind}"
        return verdict
    loser, chance = (b, found.probability) if found.winner == a else (a, 1 - found.probability)
    merit = "less regret"
    if display.threshold is not None:
        merit = f"fewer steps to a regret below {notes.as_percent(display.threshold)}"
    verdict = f"{found.winner} beats {loser}, with {merit} in {chance:.0%} of pairs of runs"
    if found.iqm_difference is not None and (found.iqm_difference < 0) != (found.winner == a):
        verdict += " but a worse IQM"
    return verdict
