"""The results tables, one a track: for a terminal, in Markdown, in LaTeX and as CSV."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields
from functools import partial

from agents._runs.tracks import CONTROL, TRACKS
from agents.benchmark._report.notes import general_notes, marks_of, quoted, track_notes, typeset
from agents.benchmark._report.statistics import OVERALL, Cell, columns_of, summarize
from agents.benchmark._results import Results, row_of
from baselines._shared import table

_LATEX = {
    **{char: "\\" + char for char in "#$%&_{}"},
    "`": r"\textasciigrave{}",
    '"': r"\symbol{34}",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "†": r"\dag{}",
    "‡": r"\ddag{}",
    "§": r"\S{}",
}


@dataclass(frozen=True)
class _Line:
    """A row as text. An interval goes beside or below the cell of its column."""

    name: str
    cells: list[str]
    intervals: list[str]

    def stacked(self, name: str) -> list[list[str]]:
        return [[name, *self.cells]] + [["", *self.intervals]] * any(self.intervals)


def _as_text(tracks: Sequence[Results], markdown: bool) -> str:
    parts, every = [], []
    for results in tracks:
        cells = summarize(results)
        alone = len(tracks) == 1 and results.track == CONTROL.name
        headers, lines = _layout(results, cells)
        headers.insert(0, "Regret, %" if alone else f"{results.track}: regret, %")
        if markdown:
            rows = [
                [_code(line.name).replace("|", r"\|")]
                + [f"{x} {y}".strip() for x, y in zip(line.cells, line.intervals, strict=True)]
                for line in lines
            ]
        else:
            rows = [row for line in lines for row in line.stacked(line.name)]
        parts.append(table(headers, rows, "pipe" if markdown else "simple"))
        parts.append("\n".join(track_notes(results, cells)))
        every += cells
    text = "\n\n".join(filter(None, [*parts, "\n".join(general_notes(tracks[0], every))]))
    return typeset(text, _code if markdown else str)


def _code(text: str) -> str:
    """A code span of Markdown, whose fence is longer than any row of backticks in it."""
    fence = "`" * max(map(len, re.findall("`+", text)), default=0)
    return f"`{fence} {text} {fence}`" if fence else f"`{text}`"


def as_latex(tracks: Sequence[Results]) -> str:
    """A float for each track, with all of its notes, so that it can stand alone in a paper."""
    parts = [r"% Needs \usepackage{booktabs}. With graphicx too, a wide table shrinks to the line."]
    for results in tracks:
        cells = summarize(results)
        headers, lines = _layout(results, cells)
        body = [row for line in lines for row in line.stacked(quoted(line.name))]
        top, *rows = (" & ".join(map(_latex, row)) + r" \\" for row in [["", *headers], *body])
        caption = f"Regret on the {quoted(results.track)} track of age-env, in %."
        notes = [*track_notes(results, cells), *general_notes(results, cells)]
        parts += [
            r"\begin{table}[htbp]",
            r"\centering\small\setlength{\tabcolsep}{3pt}",
            rf"\caption{{{_latex(caption)}}}\smallskip",
            r"\providecommand{\resizebox}[3]{#3}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * len(headers)}}}",
            *(r"\toprule", top, r"\midrule", *rows, r"\bottomrule"),
            r"\end{tabular}}",
            r"\par\smallskip\raggedright\scriptsize",
            *map(_latex, notes),
            "\\end{table}\n",
        ]
    return "\n".join(parts).rstrip()


def _latex(text: str) -> str:
    return typeset(text, lambda name: rf"\texttt{{{_escaped(name)}}}", _escaped)


def _escaped(text: str) -> str:
    # pdfLaTeX stops at a letter that it lacks, so such a letter is spelled as Python spells it.
    text = re.sub("[^ -~†‡§À-ÏÑ-Ýß-ïñ-ý]", lambda letter: ascii(letter[0])[1:-1], text)
    text = "".join(_LATEX.get(char, char) for char in text)
    return re.sub(r"([-,'])(?=\1)", r"\1{}", text)  # Two in a row would join into another sign.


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
    "latex": as_latex,
    "csv": as_csv,
}


def _wholly_failed(results: Results, cells: list[Cell]) -> Counter[tuple[str, str]]:
    scored = {(cell.policy, cell.scenario) for cell in cells}
    pairs = ((row_of(run), run["scenario"]) for run in results.failed)
    return Counter(pair for pair in pairs if pair not in scored)


def _layout(results: Results, cells: list[Cell]) -> tuple[list[str], list[_Line]]:
    """The headers of all but the first column, and the rows."""
    many_problems = TRACKS[results.track].draws_problems
    beside = ["median", "wins"] * many_problems
    keys = [(column, part) for column in columns_of(results) for part in ["", *beside]]
    texts = {(*pair, ""): ("failed", "") for pair in _wholly_failed(results, cells)}
    for cell in cells:
        texts |= {(cell.policy, cell.scenario, part): text for part, text in _texts(cell)}
    lines = []
    for policy in dict.fromkeys(policy for policy, _, _ in texts):
        own = [cell for cell in cells if cell.policy == policy and cell.scenario != OVERALL]
        counts = [cell.runs for cell in own]
        # One run on the family track fills both groups.
        runs = max(counts, default=0) if many_problems else sum(counts)
        steps = f"{max((cell.steps or 0 for cell in own), default=0):,}"
        steps += " declared" * any(cell.declared for cell in own)
        found = [texts.get((policy, *key), ("", "")) for key in keys]
        above = [str(runs), steps] if runs else ["", ""]
        lines.append(_Line(policy, above + [x for x, _ in found], ["", ""] + [y for _, y in found]))
    return ["Runs", "Steps", *(part or column for column, part in keys)], lines


def _texts(cell: Cell) -> Iterator[tuple[str, tuple[str, str]]]:
    """For each column that a cell fills, its number and its interval."""
    ends = [rounded_percent(end) for end in (cell.low, cell.high) if end is not None]
    yield "", (rounded_percent(cell.regret) + marks_of(cell), f"({', '.join(ends)})" * bool(ends))
    if cell.problem_median is not None:
        yield "median", (rounded_percent(cell.problem_median), "")
    if cell.wins is not None:
        yield "wins", (f"{cell.wins} of {len(TRACKS[cell.track].problems(cell.scenario))}", "")


def rounded_percent(regret: float) -> str:
    size = abs(100 * regret)
    decimals = 3 if size < 0.1 else 2 if size < 10 else 1 if size < 100 else 0
    return f"{100 * regret:z.{decimals}f}"
