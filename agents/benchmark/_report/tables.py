"""The results tables, one a track: for a terminal, in Markdown, in LaTeX and as CSV."""

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from functools import partial

from agents._tracks import CONTROL, TRACKS, Ladder
from agents.benchmark._report import notes
from agents.benchmark._report.display import PLAIN, Display
from agents.benchmark._report.ladders import (
    Climb,
    climbs_in,
    climbs_on,
    ladders_in,
    off_the_ladders,
)
from agents.benchmark._report.latex import escaped, with_commands
from agents.benchmark._report.notes import quoted, rounded_percent, typeset
from agents.benchmark._report.statistics import OVERALL, Cell, pooled_scenarios, summarize
from agents.benchmark._results import Results, row_of, scenarios_in
from baselines._shared import table

_CLIMB_COLUMNS = ("dial", "within", "highest", "highest_value", "gaps")


@dataclass(frozen=True)
class _Line:
    """A row as text. An interval goes beside or below the cell of its column."""

    name: str
    title: str
    cells: list[str]
    intervals: list[str]

    def stacked(self) -> list[list[str]]:
        first = [self.title, *self.cells]
        return [first, ["", *self.intervals]] if any(self.intervals) else [first]

    def side_by_side(self) -> list[list[str]]:
        pairs = zip(self.cells, self.intervals, strict=True)
        return [[self.title, *(f"{x} {y}".strip() for x, y in pairs)]]


@dataclass(frozen=True)
class _Block:
    """Rows below a line of headers. A table of ladders has one block for each."""

    title: str
    headers: list[str]
    lines: list[_Line]


class _Sheet:
    """One track's tables and notes, before they are set in a format."""

    def __init__(self, whole: Results, display: Display) -> None:
        self.whole, self.display = whole, display
        self.results = display.cut(whole)
        # A heuristic does not learn, so it takes no steps to a threshold.
        self.cells = [c for c in summarize(whole, display) if c.runs or display.threshold is None]
        if len(pooled_scenarios(self.results)) == 1:
            self.cells = [cell for cell in self.cells if cell.scenario != OVERALL]

    def notes(self) -> Iterator[str]:
        if ladders_in(self.results):
            yield from notes.ladder_notes(self.results, climbs_in(self.results))
        yield from notes.track_notes(self.results)
        yield from notes.curve_notes(self.whole, self.display)
        yield from notes.row_notes(self.results, self.cells)
        fate = (
            "are missing from the numbers" if self.display.threshold is None else "count as never"
        )
        yield from notes.failure_note(self.results, fate)
        yield from notes.seed_notes(self.results, self.cells)
        if self.display.threshold is None:
            yield from notes.error_notes(self.results, self.cells)

    def tables(self) -> Iterator[list[_Block]]:
        """One for the protocol's scenarios, one for those from --env, and one for the ladders."""
        ladders, plain = ladders_in(self.results), off_the_ladders(self.results)
        usual = [name for name in plain if name in TRACKS[self.results.track].scenarios]
        changed = [name for name in plain if name not in usual]
        if usual or not (changed or ladders):
            yield [self._block("", usual)]
        if changed:
            yield [self._block("", changed)]
        if ladders:
            width = max(len(self._rungs(ladder)) for ladder in ladders)
            earlier: list[_Line] = []
            yield [self._ladder_block(ladder, width, earlier) for ladder in ladders]

    def _rungs(self, ladder: Ladder) -> list[str]:
        return [name for name in ladder.rungs.values() if name in scenarios_in(self.results)]

    def _ladder_block(self, ladder: Ladder, width: int, earlier: list[_Line]) -> _Block:
        """`earlier` collects the heuristics' lines. Only the floor's is ever shown twice."""
        rungs = self._rungs(ladder)
        block, blanks = self._block(ladder.dial, rungs), [""] * (width - len(rungs))
        climbs = {climb.policy: climb for climb in climbs_on(self.results, ladder)}
        heuristics = {cell.policy for cell in self.cells if not cell.runs}
        lines = []
        for line in block.lines:
            if line.name in climbs:
                verdict = _highest(climbs[line.name])
            elif line.name == TRACKS[self.results.track].floor:
                verdict = "(the floor)"
            elif line.name in heuristics and line not in earlier:
                verdict = ""
                earlier.append(line)
            else:
                continue
            cells, intervals = [*line.cells, *blanks, verdict], [*line.intervals, *blanks, ""]
            lines.append(replace(line, cells=cells, intervals=intervals))
        return _Block(ladder.dial, [*block.headers, *blanks, "Highest passed"], lines)

    def _block(self, title: str, scenarios: list[str]) -> _Block:
        track = TRACKS[self.results.track]
        columns = list(scenarios)
        if set(scenarios) & set(track.scenarios) and any(c.scenario == OVERALL for c in self.cells):
            columns.append(OVERALL)
        cells = [cell for cell in self.cells if cell.scenario in columns]
        failed = (pair for pair in _wholly_failed(self.results, cells) if pair[1] in columns)
        texts = {(*pair, ""): ("failed", "") for pair in failed}
        for cell in cells:
            texts |= {(cell.policy, cell.scenario, part): text for part, text in _texts(cell)}
        parts = list(dict.fromkeys(["", *(part for _, _, part in texts)]))
        keys = [(column, part) for column in columns for part in parts]
        lines = []
        for policy in dict.fromkeys(policy for policy, _, _ in texts):
            own = [cell for cell in cells if cell.policy == policy and cell.scenario != OVERALL]
            found = [*_effort(own), *(texts.get((policy, *key), ("", "")) for key in keys)]
            name = quoted(policy) + self.display.program(policy, track.name)
            lines.append(_Line(policy, name, [x for x, _ in found], [y for _, y in found]))
        return _Block(title, ["Runs", "Steps", *(part or column for column, part in keys)], lines)


def _effort(cells: list[Cell]) -> list[tuple[str, str]]:
    """A row's columns Runs and Steps. A run that fills several scenarios counts once."""
    counts = {cell.scenario: cell.runs for cell in cells if cell.runs}
    if not counts:
        return [("", ""), ("", "")]
    groups = TRACKS[cells[0].track].trainings(list(counts))
    runs = sum(max(counts[name] for name in group) for group in groups)
    steps = f"{max(cell.steps or 0 for cell in cells):,}"
    if any(cell.declared for cell in cells):
        steps += " declared"
    return [(str(runs), ""), (steps, "")]


def _texts(cell: Cell) -> Iterator[tuple[str, tuple[str, str]]]:
    """For each column that a cell fills, its number and its interval."""
    if cell.steps_to_threshold is not None:
        ends = [rounded_steps(end) for end in (cell.steps_low, cell.steps_high) if end is not None]
        yield "", (number_of(cell), f"({' to '.join(ends)})" if cell.runs + cell.failed > 1 else "")
        return
    ends = [rounded_percent(end) for end in (cell.low, cell.high) if end is not None]
    yield "", (number_of(cell), f"({', '.join(ends)})" if ends else "")
    if cell.problem_median is not None:
        yield "median", (rounded_percent(cell.problem_median), "")
    if cell.wins is not None:
        problems = TRACKS[cell.track].scenario(cell.scenario).problems
        yield "wins", (f"{cell.wins} of {len(problems)}", "")


def _highest(climb: Climb) -> str:
    if climb.highest is None:
        return "none" if climb.not_passed else "unknown"
    return f"{climb.highest_value:g}{notes.GAP_MARK if climb.gaps else ''}"


def _wholly_failed(results: Results, cells: list[Cell]) -> Counter[tuple[str, str]]:
    scored = {(cell.policy, cell.scenario) for cell in cells}
    pairs = ((row_of(run), run["scenario"]) for run in results.failed)
    return Counter(pair for pair in pairs if pair not in scored)


def quantity_of(display: Display) -> str:
    """What the numbers of a table are."""
    if display.threshold is not None:
        return f"steps to a regret below {notes.as_percent(display.threshold)}"
    return display.regret_title


def plain_notes(results: Results, display: Display) -> list[str]:
    """The notes on one track, for JSON."""
    return [typeset(note) for note in _Sheet(results, display).notes()]


def number_of(cell: Cell) -> str:
    """A cell's regret or its steps to the threshold, with its marks."""
    if cell.steps_to_threshold is not None:
        return rounded_steps(cell.steps_to_threshold) + notes.marks_of(cell).lstrip("†")
    return rounded_percent(cell.regret) + notes.marks_of(cell)


def rounded_steps(steps: float) -> str:
    return "never" if steps == math.inf else f"{steps:,.0f}"


def _as_text(tracks: Sequence[Results], display: Display = PLAIN, *, markdown: bool) -> str:
    def quote(name: str) -> str:
        text = display.label(name)
        return _code(text) if markdown and not display.is_raw(name) else text

    sheets, parts = [_Sheet(results, display) for results in tracks], []
    for sheet in sheets:
        corner = f"{sheet.results.track}: {quantity_of(display)}"
        if len(tracks) == 1 and sheet.results.track == CONTROL.name:
            corner = quantity_of(display).capitalize()
        for blocks in sheet.tables():
            rows = _markdown_rows(blocks) if markdown else _terminal_rows(blocks)
            texts = [[typeset(text, quote) for text in row] for row in rows]
            if markdown:
                texts = [[text.replace("|", r"\|") for text in row] for row in texts]
            headers = [corner, *blocks[0].headers]
            if blocks[0].title:
                parts.append(corner)
                headers[0] = blocks[0].title
            parts.append(table(headers, texts, "pipe" if markdown else "simple"))
        if display.notes:
            parts.append(_paragraph(sheet.notes(), quote, markdown))
    if display.notes:
        every = [cell for sheet in sheets for cell in sheet.cells]
        parts.append(_paragraph(notes.general_notes(tracks[0], every, display), quote, markdown))
    return "\n\n".join(filter(None, parts))


def _terminal_rows(blocks: list[_Block]) -> Iterator[list[str]]:
    for block in blocks:
        if block is not blocks[0]:
            headers = [block.title, *block.headers]
            yield from ([""] * len(headers), headers, ["-" * len(text) for text in headers])
        yield from (row for line in block.lines for row in line.stacked())


def _markdown_rows(blocks: list[_Block]) -> Iterator[list[str]]:
    for block in blocks:
        if block is not blocks[0]:
            yield [f"**{text}**" if text else "" for text in (block.title, *block.headers)]
        yield from (row for line in block.lines for row in line.side_by_side())


def _paragraph(said: Iterator[str], quote: Callable[[str], str], markdown: bool) -> str:
    # In Markdown, a line that starts with a star would start a list.
    escape = (lambda text: text.replace("*", r"\*")) if markdown else str
    return "\n".join(typeset(note, quote, escape) for note in said)


def _code(text: str) -> str:
    """A code span of Markdown, whose fence is longer than any row of backticks in it."""
    fence = "`" * max(map(len, re.findall("`+", text)), default=0)
    return f"`{fence} {text} {fence}`" if fence else f"`{text}`"


def as_latex(tracks: Sequence[Results], display: Display = PLAIN) -> str:
    """A float for each track, with all of its notes, so that it can stand alone in a paper."""
    latex = partial(_latex, display=display)
    parts = [r"% Needs \usepackage{booktabs}. With graphicx too, a wide table shrinks to the line."]
    for results in tracks:
        sheet = _Sheet(results, display)
        caption = f"The {quoted(results.track)} track of age-env: {quantity_of(display)}."
        parts += [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{latex(caption)}}}\label{{tab:age-env-{results.track}}}\smallskip",
            r"\providecommand{\resizebox}[3]{#3}",
            *(line for blocks in sheet.tables() for line in _tabular(blocks, latex)),
        ]
        if display.notes:
            said = [*sheet.notes(), *notes.general_notes(results, sheet.cells, display)]
            parts += [r"\raggedright\scriptsize", *map(latex, said)]
        parts.append("\\end{table}\n")
    return "\n".join(parts).rstrip()


def _tabular(blocks: list[_Block], latex: Callable[[str], str]) -> Iterator[str]:
    def line_of(row: list[str]) -> str:
        return " & ".join(map(latex, row)) + r" \\"

    yield r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    yield rf"\begin{{tabular}}{{l{'r' * len(blocks[0].headers)}}}"
    for block in blocks:
        yield r"\toprule" if block is blocks[0] else r"\midrule"
        yield from (line_of([block.title, *block.headers]), r"\midrule")
        yield from (line_of(row) for line in block.lines for row in line.stacked())
    yield from (r"\bottomrule", r"\end{tabular}}", r"\par\smallskip")


def _latex(text: str, display: Display) -> str:
    def quote(name: str) -> str:
        # TeX's typewriter font has other signs in the places of some accents.
        font = "texttt" if name.isascii() and name not in display.labels else "textrm"
        spell = with_commands if display.is_raw(name) else escaped
        return rf"\{font}{{{spell(display.label(name))}}}"

    return typeset(text, quote, escaped)


def as_csv(tracks: Sequence[Results], display: Display = PLAIN) -> str:
    """One row for each cell, and one for each agent on each ladder. Regrets are fractions."""
    text = io.StringIO()
    columns = [*(field.name for field in fields(Cell)), *_CLIMB_COLUMNS]
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for whole in tracks:
        results, cells = display.cut(whole), summarize(whole, display)
        rows = [asdict(cell) for cell in cells]
        for (policy, scenario), failed in _wholly_failed(results, cells).items():
            rows.append({"policy": policy, "scenario": scenario, "runs": 0, "failed": failed})
        for climb in climbs_in(results):
            found = {key: getattr(climb, key) for key in ("policy", *_CLIMB_COLUMNS)}
            rows.append(found | {"gaps": " ".join(climb.gaps)})
        for row in rows:
            label = _not_a_formula(display.label(row["policy"]))
            writer.writerow(row | {"track": results.track, "label": label})
    return text.getvalue().rstrip("\n")


def _not_a_formula(text: str) -> str:
    """A spreadsheet would compute a cell that starts with one of these signs."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


as_terminal = partial(_as_text, markdown=False)
as_markdown = partial(_as_text, markdown=True)
FORMATS: Mapping[str, Callable[[Sequence[Results], Display], str]] = {
    "terminal": as_terminal,
    "markdown": as_markdown,
    "latex": as_latex,
    "csv": as_csv,
}
