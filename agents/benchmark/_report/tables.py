"""The results tables, one a track: for a terminal, in Markdown and as CSV."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, fields
from functools import partial

from agents._runs.tracks import CONTROL, TRACKS
from agents.benchmark._protocol import SEEDS
from agents.benchmark._report.statistics import OVERALL, Cell, columns_of, summarize
from agents.benchmark._results import Results
from baselines._shared import table


def _as_text(tracks: Sequence[Results], markdown: bool) -> str:
    parts, every = [], []
    for results in tracks:
        cells = summarize(results)
        alone = len(tracks) == 1 and results.track == CONTROL.name
        title = "Regret, %" if alone else f"{results.track}: regret, %"
        headers = [title, "Runs", "Steps", *columns_of(results)]
        rows = _rows(results, cells, markdown)
        parts.append(table(headers, rows, "pipe" if markdown else "simple"))
        parts.append("\n".join(_track_notes(results, cells, "`" * markdown)))
        every += cells
    return "\n\n".join(part for part in [*parts, _notes(tracks[0], every)] if part)


def as_csv(tracks: Sequence[Results]) -> str:
    """One row for each cell. Regrets are fractions, and empty where every run failed."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [field.name for field in fields(Cell)], lineterminator="\n")
    writer.writeheader()
    for results in tracks:
        cells = summarize(results)
        writer.writerows(asdict(cell) for cell in cells)
        for (policy, scenario), failed in _wholly_failed(results, cells).items():
            where = {"track": results.track, "policy": policy, "scenario": scenario}
            writer.writerow({**where, "runs": 0, "failed": failed})
    return text.getvalue().rstrip("\n")


as_terminal = partial(_as_text, markdown=False)
as_markdown = partial(_as_text, markdown=True)
FORMATS: Mapping[str, Callable[[Sequence[Results]], str]] = {
    "terminal": as_terminal,
    "markdown": as_markdown,
    "csv": as_csv,
}


def _wholly_failed(results: Results, cells: list[Cell]) -> Counter[tuple[str, str]]:
    scored = {(cell.policy, cell.scenario) for cell in cells}
    pairs = ((run["agent"], run["scenario"]) for run in results.failed)
    return Counter(pair for pair in pairs if pair not in scored)


def _rows(results: Results, cells: list[Cell], markdown: bool) -> list[list[str]]:
    regrets = dict.fromkeys(_wholly_failed(results, cells), "failed")
    regrets |= {(cell.policy, cell.scenario): _regret(cell) for cell in cells}
    intervals = {(cell.policy, cell.scenario): _interval(cell) for cell in cells}
    rows = []
    for policy in dict.fromkeys(policy for policy, _ in regrets):
        own = [cell for cell in cells if cell.policy == policy and cell.scenario != OVERALL]
        counts = [cell.runs for cell in own]
        # One run on the family track fills both columns.
        runs = max(counts, default=0) if TRACKS[results.track].draws_problems else sum(counts)
        effort = [str(runs), f"{max(cell.steps or 0 for cell in own):,}"] if runs else ["", ""]
        keys = [(policy, column) for column in columns_of(results)]
        above, below = ([texts.get(key, "") for key in keys] for texts in (regrets, intervals))
        if markdown:
            both = (f"{x} {y}".strip() for x, y in zip(above, below, strict=True))
            rows.append([f"`{policy}`", *effort, *both])
        else:
            rows += [[policy, *effort, *above]] + [["", "", "", *below]] * any(below)
    return rows


def rounded_percent(regret: float) -> str:
    size = abs(100 * regret)
    decimals = 3 if size < 0.1 else 2 if size < 10 else 1 if size < 100 else 0
    return f"{100 * regret:z.{decimals}f}"


def _regret(cell: Cell) -> str:
    marks = {"†": cell.method != "evaluate", "‡": cell.departures, "!": cell.failed}
    return rounded_percent(cell.regret) + "".join(mark for mark in marks if marks[mark])


def _interval(cell: Cell) -> str:
    if cell.low is None or cell.high is None:
        return ""
    return f"({rounded_percent(cell.low)}, {rounded_percent(cell.high)})"


def _track_notes(results: Results, cells: list[Cell], quote: str) -> list[str]:
    track, lines = TRACKS[results.track], []
    if track.hides_belief:
        lines.append(f"The rules other than {quote}{track.floor}{quote} are told the belief.")
    if track.draws_problems:
        lines.append("A run's score is its mean regret over the group's problems.")
    for policy in dict.fromkeys(cell.policy for cell in cells if cell.departures):
        changed = {name for c in cells if c.policy == policy for name in c.departures.split()}
        lines.append(f"‡ {quote}{policy}{quote} left the protocol: {', '.join(sorted(changed))}.")
    if results.failed:
        names = ("{scenario}/{agent}-{seed}".format_map(run) for run in results.failed)
        lines.append(f"! Failed, and left out: {', '.join(quote + n + quote for n in names)}.")
    short = [
        f"{quote}{cell.policy}{quote} on {cell.scenario} ({cell.runs})"
        for cell in cells
        if 0 < cell.runs < len(SEEDS) and cell.scenario != OVERALL and not results.quick
    ]
    if short:
        lines.append(f"Fewer than the protocol's {len(SEEDS)} seeds: {', '.join(short)}.")
    return lines


def _notes(results: Results, cells: list[Cell]) -> str:
    kind = "Quick runs, not comparable with the protocol's" if results.quick else "Protocol"
    lines = [
        f"{kind} version {results.protocol}. A scenario's cell is the median over seeds.",
        "IQM is the interquartile mean over all. Brackets hold 95% stratified bootstrap intervals.",
    ]
    for exact, words in (
        (True, "Scores come from evaluate, with errors"),
        (False, "† Sampled by simulate or play, with standard errors"),
    ):
        if errors := [cell.error for cell in cells if (cell.method == "evaluate") == exact]:
            lines.append(f"{words} of at most {100 * max(errors):.2g} points.")
    return "\n".join(lines)
