"""What a reader must know beside the numbers, in a form that every format can set."""

import re
from collections.abc import Callable, Iterable, Iterator

from agents._runs.tracks import TRACKS
from agents.benchmark._protocol import SEEDS
from agents.benchmark._report.statistics import OVERALL, Cell
from agents.benchmark._results import FIRST_TUNING_SEED, Results, row_of
from baselines._shared import printable

_QUOTE = "\0"  # which printable text never holds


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


def track_notes(results: Results, cells: list[Cell]) -> Iterator[str]:
    track = TRACKS[results.track]
    if track.hides_belief:
        yield f"The rules other than {quoted(track.floor)} are told the belief."
    if track.is_offline:
        yield (
            f"A column is a dataset, and its rows count as steps. {quoted('behaviour')} made it, "
            f"and {quoted(track.floor)} is that policy without its noise. Other rules use no data."
        )
    if track.draws_problems:
        yield "A run's score is its mean regret over the group's problems."
        yield (
            "Each problem also has a median over seeds: median is the middle one of those, and "
            f"wins counts those below the regret of {quoted(track.floor)}."
        )
    yield from row_notes(results, cells)
    short = [
        f"{quoted(cell.policy)} on {cell.scenario} ({cell.runs})"
        for cell in cells
        if 0 < cell.runs < len(SEEDS) and cell.scenario != OVERALL and not cell.tuning
    ]
    if short and not results.quick:
        yield f"Fewer than the protocol's {len(SEEDS)} seeds: {', '.join(short)}."


def row_notes(results: Results, cells: list[Cell]) -> Iterator[str]:
    """What sets these rows apart from others."""
    if source := next((cell.implementation for cell in cells if cell.implementation), None):
        yield f"Here {quoted('ppo')} is {source}."
    if any(cell.tuning for cell in cells):
        yield f"Rows marked (tuning) have seeds from {FIRST_TUNING_SEED} up, outside the protocol."
    for policy in _rows(cell for cell in cells if cell.departures):
        changed = {name for c in cells if c.policy == policy for name in c.departures.split()}
        yield f"‡ {quoted(policy)} left the protocol: {quoted(*sorted(changed))}."
    for policy in _rows(cell for cell in cells if cell.warned):
        runs = (run for run in results.runs if row_of(run) == policy)
        texts = (" ".join(text.split()) for run in runs for text in run.get("warnings", ()))
        # Runs tend to give the same warning with other numbers in it.
        for text in {re.sub(r"[\d.]+", "", text): text for text in texts}.values():
            yield f"§ {quoted(policy)} had a warning: {quoted(text)}"
    if declared := _rows(cell for cell in cells if cell.declared):
        yield f"The steps of {quoted(*declared)} are declared, not counted."
    if results.failed:
        names = ("{scenario}/{agent}-{seed}".format_map(run) for run in results.failed)
        yield f"! Failed, and left out: {quoted(*names)}."


def general_notes(results: Results, cells: list[Cell]) -> Iterator[str]:
    yield f"{protocol_of(results)}. A scenario's cell is the median over seeds."
    for kind, ends in (("range", "the seeds' range"), ("order statistics", "two inner seeds")):
        held = {cell.runs: cell.coverage or 0 for cell in cells if cell.interval == kind}
        if chances := [f"{held[runs]:.0%} of the time with {runs} seeds" for runs in sorted(held)]:
            yield f"Its brackets hold {ends}, covering the true median {', '.join(chances)}."
    if overall := [cell for cell in cells if cell.scenario == OVERALL]:
        yield "IQM is the interquartile mean over all the seeds and scenarios of a table."
        if drawn := {(cell.track, cell.policy) for cell in overall if cell.interval}:
            fewest = min(cell.runs for cell in cells if (cell.track, cell.policy) in drawn)
            yield f"Its brackets hold a stratified bootstrap interval, {bootstrap_caveat(fewest)}."
    yield from error_notes(cells)


def protocol_of(results: Results) -> str:
    kind = "Quick runs, not comparable with the protocol's" if results.quick else "Protocol"
    return f"{kind} version {results.protocol}"


def bootstrap_caveat(seeds: int) -> str:
    if seeds < len(SEEDS):
        return f"far too narrow with {seeds} seeds"
    return "nominally 95% but too narrow with few seeds"


def error_notes(cells: list[Cell]) -> Iterator[str]:
    for exact, words in (
        (True, "Scores come from evaluate, with errors"),
        (False, "† Sampled by simulate or play, with standard errors"),
    ):
        if errors := [cell.error for cell in cells if (cell.method == "evaluate") == exact]:
            yield f"{words} of at most {100 * max(errors):.2g} points."


def _rows(cells: Iterable[Cell]) -> list[str]:
    return list(dict.fromkeys(cell.policy for cell in cells))
