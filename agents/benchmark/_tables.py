"""The results table for a terminal, in Markdown and as CSV."""

import csv
import io
from collections.abc import Callable, Mapping
from dataclasses import astuple, fields

from agents.benchmark._store import Results
from agents.benchmark._summary import OVERALL, Cell, scenarios_in, summarize
from baselines._shared import table


def as_terminal(results: Results) -> str:
    columns, grid = _grid(results)
    rows = []
    for policy, cells in grid.items():
        rows.append([policy, _runs(cells), *map(_regret, cells)])
        if any(intervals := [_interval(cell) for cell in cells]):
            rows.append(["", "", *intervals])
    return f"{table(['Regret, %', 'Runs', *columns], rows)}\n\n{_notes(results, grid)}"


def as_markdown(results: Results) -> str:
    columns, grid = _grid(results)
    rows = [
        [f"`{policy}`", _runs(cells), *(f"{_regret(c)} {_interval(c)}".strip() for c in cells)]
        for policy, cells in grid.items()
    ]
    return f"{table(['Regret, %', 'Runs', *columns], rows, 'pipe')}\n\n{_notes(results, grid)}"


def as_csv(results: Results) -> str:
    """One row for each cell. Regrets are fractions."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(field.name for field in fields(Cell))
    writer.writerows(astuple(cell) for cell in summarize(results))
    return text.getvalue().rstrip("\n")


FORMATS: Mapping[str, Callable[[Results], str]] = {
    "terminal": as_terminal,
    "markdown": as_markdown,
    "csv": as_csv,
}

_Grid = dict[str, list[Cell | None]]


def _grid(results: Results) -> tuple[list[str], _Grid]:
    columns = [*scenarios_in(results), OVERALL]
    cells = {(cell.policy, cell.scenario): cell for cell in summarize(results)}
    return columns, {name: [cells.get((name, column)) for column in columns] for name, _ in cells}


def _number(regret: float) -> str:
    size = abs(100 * regret)
    decimals = 3 if size < 0.1 else 2 if size < 10 else 1 if size < 100 else 0
    return f"{100 * regret:z.{decimals}f}"


def _regret(cell: Cell | None) -> str:
    return "" if cell is None else _number(cell.regret) + "†" * (cell.method == "simulate")


def _interval(cell: Cell | None) -> str:
    if cell is None or cell.low is None or cell.high is None:
        return ""
    return f"({_number(cell.low)}, {_number(cell.high)})"


def _runs(cells: list[Cell | None]) -> str:
    return str(sum(cell.runs for cell in cells[:-1] if cell) or "")


def _notes(results: Results, grid: _Grid) -> str:
    kind = "Quick runs, not comparable with the protocol's" if results.quick else "Protocol"
    lines = [
        f"{kind} version {results.protocol}. A scenario's cell is the median over seeds.",
        "IQM is the interquartile mean over all. Brackets hold 95% stratified bootstrap intervals.",
    ]
    for method, words in (
        ("evaluate", "Scores come from evaluate, with errors"),
        ("simulate", "† From simulate, as the policy is random or sees t, with standard errors"),
    ):
        errors = [c.error for cells in grid.values() for c in cells if c and c.method == method]
        if errors:
            lines.append(f"{words} of at most {100 * max(errors):.2g} points.")
    return "\n".join(lines)
