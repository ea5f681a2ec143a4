"""What a reader must know beside the numbers, in a form that every format can set."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations

from agents._records.formats import Record
from agents._tracks import TRACKS
from agents.benchmark._likeness import (
    THE_SOURCE,
    differences,
    files_of,
    listed,
    source_of,
    unlike_pairs,
)
from agents.benchmark._protocol import SEEDS
from agents.benchmark._report.display import Display, crossing
from agents.benchmark._report.ladders import Climb
from agents.benchmark._report.statistics import OVERALL, Cell
from agents.benchmark._results import (
    FIRST_TUNING_SEED,
    Results,
    agent_of,
    curve_of,
    rows_of,
    runs_by_row,
    scenarios_in,
)
from baselines._shared import printable

_QUOTE = "\0"  # which printable text never holds
GAP_MARK = "*"
_ROUGH = 0.05  # A number whose scoring error is a larger share of it is named in a note.
_UNSEEN = 5e-6  # half of the last digit that a table ever shows


def quoted(*texts: str) -> str:
    """Mark names or users' text, which a format must show as they are."""
    return ", ".join(_QUOTE + printable(text) + _QUOTE for text in texts)


def typeset(text: str, quote: Callable[[str], str] = str, prose: Callable[[str], str] = str) -> str:
    parts = text.split(_QUOTE)
    return "".join((quote if index % 2 else prose)(part) for index, part in enumerate(parts))


def marks_of(cell: Cell) -> str:
    marks = {
        "†": cell.method != "evaluate",
        "‡": cell.departures,
        "§": cell.warned,
        "!": cell.failed,
    }
    return "".join(mark for mark in marks if marks[mark])


def as_percent(threshold: float) -> str:
    return f"{100 * threshold:g}%"


def rounded_percent(regret: float) -> str:
    size = abs(100 * regret)
    decimals = 3 if size < 0.1 else 2 if size < 10 else 1 if size < 100 else 0
    return f"{100 * regret:z.{decimals}f}"


def track_notes(results: Results) -> Iterator[str]:
    track = TRACKS[results.track]
    for note in track.notes:
        yield re.sub("`(.*?)`", lambda name: quoted(name[1]), note)
    if set(scenarios_in(results)) - set(track.scenarios):
        yield (
            "A scenario with brackets in its name is not part of the protocol. It has its own "
            "optimum and its own floor, and is never pooled with the protocol's scenarios."
        )


def ladder_notes(results: Results, climbs: Sequence[Climb]) -> Iterator[str]:
    floor = quoted(TRACKS[results.track].floor)
    yield (
        f"An agent passes a rung if its median regret is below that of the floor, {floor}. "
        "A blank cell was not run."
    )
    if results.failed:
        yield "In deciding whether an agent passes, a failed run counts as above the floor."
    for climb in climbs:
        if climb.gaps:
            lower = (
                f"{'has no result on' if name in climb.unknown else 'does not pass'} {quoted(name)}"
                for name in climb.gaps
            )
            yield (
                f"{GAP_MARK} {quoted(climb.policy)} passes {quoted(str(climb.highest))}, "
                f"but {' and '.join(lower)}."
            )


def row_notes(results: Results, cells: list[Cell]) -> Iterator[str]:
    """What sets these rows apart from others."""
    rows = runs_by_row(results.runs)
    for row, source in {c.policy: c.implementation for c in cells if c.label != c.policy}.items():
        if source:
            yield f"Here {quoted(row)} is {source}."
    if any(cell.tuning for cell in cells):
        yield (
            f"Rows marked (tuning) have seeds from {FIRST_TUNING_SEED} up. Those seeds are for "
            "choosing settings, and not for reporting results."
        )
    for policy in _rows(cell for cell in cells if cell.departures):
        changed = {name for c in cells if c.policy == policy for name in c.departures.split()}
        yield f"‡ {quoted(policy)} left the protocol: {quoted(*sorted(changed))}."
    for policy in _rows(cell for cell in cells if cell.warned):
        said = (text for run in rows.get(policy, ()) for text in run.get("warnings", ()))
        texts = (" ".join(text.split()) for text in said)
        # Runs tend to give the same warning with other numbers in it.
        for text in {re.sub(r"[\d.]+", "", text): text for text in texts}.values():
            yield f"§ {quoted(policy)} had a warning: {quoted(text)}"
    if declared := _rows(cell for cell in cells if cell.declared):
        yield f"The steps of {quoted(*declared)} could not be counted, so the agent declared them."
    if measuring := _rows(cell for cell in cells if cell.measuring):
        yield (
            f"{quoted(*measuring)} used {quoted('task.measuring()')}. Steps and calls to the "
            "oracle inside that block were not counted."
        )
    for row, runs in rows.items():
        yield from _notes_within(row, runs)
    yield from _notes_between(rows)


def _notes_within(row: str, runs: list[Record]) -> Iterator[str]:
    """How the runs of one row differ, though the reader let them through."""
    if pair := next(unlike_pairs(runs), None):
        ignored = quoted(listed(differences(*pair)))
        yield f"The runs of {quoted(row)} differ in {ignored}, which was ignored."
    if any(run.get("no_source") for run in runs):
        yield (
            f"The runs of {quoted(row)} have no hash of their script, so an edit between them "
            "would not have been noticed."
        )
    read = {name for run in runs for name in run.get("files", ())}
    if by_some := sorted(name for name in read if any(name not in files_of(run) for run in runs)):
        yield f"Only some runs of {quoted(row)} read {quoted(listed(by_some))}."


def _notes_between(rows: dict[str, list[Record]]) -> Iterator[str]:
    """One note an agent is enough, since a sweep may have hundreds of pairs of rows."""
    by_agent: dict[str, list[tuple[str, Record]]] = defaultdict(list)
    for row, runs in rows.items():
        source, others = source_of(runs), by_agent[agent_of(row)]
        if all(source != each for _, each in others):
            others.append((row, source))
    for sources in by_agent.values():
        for (first, one), (second, other) in combinations(sources, 2):
            if changed := differences(one, other):
                files = [name for name in changed if name != THE_SOURCE]
                where = f" (in {quoted(listed(files))})" if files else ""
                yield (
                    f"{quoted(first)} and {quoted(second)} come from different source{where}, so "
                    "they differ in more than their names say."
                )
                break


def failure_note(results: Results, consequence: str) -> Iterator[str]:
    if results.failed:
        yield f"! These runs failed, and {consequence}: {run_names(results.failed)}."


def seed_notes(results: Results, cells: list[Cell]) -> Iterator[str]:
    short = [
        f"{quoted(cell.policy)} on {cell.scenario} ({cell.runs})"
        for cell in cells
        if 0 < cell.runs < len(SEEDS) and cell.scenario != OVERALL and not cell.tuning
    ]
    if short and not results.quick:
        yield f"These have fewer than the protocol's {len(SEEDS)} seeds: {', '.join(short)}."


def curve_notes(whole: Results, display: Display) -> Iterator[str]:
    """Which points of the curves were used. `whole` has not been cut."""
    results = display.cut(whole)
    rows = runs_by_row(results.runs)
    if display.at_steps is not None:
        used = (f"{quoted(row)} at {_span(r['steps'] for r in runs)}" for row, runs in rows.items())
        yield (
            f"Each run is scored by the point of its learning curve at {display.at_steps:,} steps, "
            f"or else by the last one before. The points used: {'; '.join(used) or 'none'}."
        )
        yield (
            "A run that was given only that many steps could do better, since its learning rate "
            "or its noise may fall on a schedule."
        )
        if late := display.left_out(whole):
            yield f"These runs have no point so early, and are left out: {run_names(late)}."
    if display.threshold is not None:
        yield from _threshold_notes(results, display.threshold)


def _threshold_notes(results: Results, threshold: float) -> Iterator[str]:
    level, used = as_percent(threshold), []
    for row, runs in runs_by_row(results.runs).items():
        curves = [curve_of(run) for run in runs]
        steps = _span(point["steps"] for curve in curves for point in curve)
        used.append(f"{quoted(row)} at {steps} steps ({_span(map(len, curves))} a run)")
    yield (
        f"A run's score is the first point of its learning curve from which its regret stays below "
        f"{level}. The points used: {'; '.join(used) or 'none'}."
    )
    if never := [run for run in results.runs if crossing(run, threshold).by == math.inf]:
        yield f"These runs ended at or above {level}, and count as never: {run_names(never)}."
    if at_once := [run for run in results.runs if crossing(run, threshold).after == 0]:
        yield (
            f"These runs were below {level} from their first point on, so they may have got there "
            f"sooner: {run_names(at_once)}."
        )


def general_notes(results: Results, cells: list[Cell], display: Display) -> Iterator[str]:
    yield opening_note(results)
    if display.threshold is not None:
        yield "The brackets give the range of the seeds."
        return
    by_seeds = {cell.runs: cell for cell in cells if cell.coverage}
    for seeds, cell in sorted(by_seeds.items()):
        ends = "the range of the seeds" if cell.interval == "range" else "a low and a high seed"
        yield (
            f"With {seeds} seeds, the brackets give {ends}, and hold the true median "
            f"{cell.coverage:.0%} of the time."
        )
    if overall := [cell for cell in cells if cell.scenario == OVERALL]:
        yield "IQM is the mean of the middle half of a row's runs, over the protocol's scenarios."
        if drawn := {(cell.track, cell.policy) for cell in overall if cell.interval}:
            fewest = min(cell.runs for cell in cells if (cell.track, cell.policy) in drawn)
            yield f"Its brackets give a bootstrap interval. {bootstrap_caveat(fewest)}"


def opening_note(results: Results) -> str:
    kind = f"These results are from version {results.protocol} of the protocol."
    if results.quick:
        kind = f"Quick runs, which cannot be compared with full ones (protocol {results.protocol})."
    return f"{kind} An agent's number on a scenario is the median over its seeds."


def bootstrap_caveat(seeds: int) -> str:
    if seeds < len(SEEDS):
        return f"With {seeds} seeds, such an interval is far too narrow."
    return "Such an interval aims to cover 95%, but covers less with few seeds."


def error_notes(results: Results, cells: list[Cell]) -> Iterator[str]:
    """A median has the error of the middle run, however rough the best and the worst run are."""
    rows, rough = rows_of(results), []
    shares: dict[bool, list[float]] = defaultdict(list)
    for cell in cells:
        if cell.scenario == OVERALL or cell.error is None:
            continue
        scores = sorted(rows[cell.policy][cell.scenario], key=lambda each: each["regret"])
        error = max(scores[(len(scores) - odd) // 2]["error"] for odd in (0, 1))
        if error > max(_ROUGH * abs(cell.regret), _UNSEEN):
            number = f"{rounded_percent(cell.regret)} ± {rounded_percent(error)}"
            rough.append(f"{quoted(cell.policy)} on {cell.scenario} is {number}")
        else:
            shares[cell.method != "evaluate"].append(
                error / abs(cell.regret) if error > _UNSEEN else 0
            )
    if rough:
        yield f"These numbers have a large scoring error: {'; '.join(rough)}."
    sampled = any(cell.method != "evaluate" for cell in cells)
    if sampled:
        yield f"† These scores are sampled{_bound('standard errors', shares[True], rough)}."
    if shares[False]:
        which = "Scores without †" if sampled else "The scores"
        yield f"{which} are computed without sampling{_bound('errors', shares[False], rough)}."
    if unknown := _rows(cell for cell in cells if cell.error is None):
        yield (
            f"The curves of {quoted(*unknown)} were stored without errors. Where a point is "
            "sampled (†), it comes from few episodes and is rough."
        )


def _bound(errors: str, shares: list[float], rough: list[str]) -> str:
    if not shares:
        return ""
    most = 100 * max(shares)
    most = math.ceil(most) if most > 1 else max(math.ceil(10 * most), 1) / 10
    but = ", apart from those just named" if rough else ""
    return f", with {errors} of at most {most:g}% of their size{but}"


def _rows(cells: Iterable[Cell]) -> list[str]:
    return list(dict.fromkeys(cell.policy for cell in cells))


def run_names(runs: Iterable[Record]) -> str:
    """Such as "ppo on default (seeds 0, 3)"."""
    names = []
    for row, own in runs_by_row(runs).items():
        for scenario in dict.fromkeys(run["scenario"] for run in own):
            seeds = sorted(run["seed"] for run in own if run["scenario"] == scenario)
            word = "seed" if len(seeds) == 1 else "seeds"
            names.append(f"{quoted(row)} on {scenario} ({word} {', '.join(map(str, seeds))})")
    return "; ".join(names)


def _span(counts: Iterable[float]) -> str:
    ordered = sorted(round(count) for count in counts)
    low, high = ordered[0], ordered[-1]
    return f"{low:,}" if low == high else f"{low:,} to {high:,}"
