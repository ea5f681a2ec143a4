"""Write the manual's tables and pictures from the published runs: python results/update_docs.py"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from agents._tracks import TRACKS
from agents.benchmark._report.plots import plot_curves, plot_policies, plot_summary
from agents.benchmark._report.selection import read_together
from agents.benchmark._report.statistics import Cell, summarize
from agents.benchmark._report.tables import as_markdown, rounded_percent
from agents.benchmark._results import Results
from baselines.heuristics import HEURISTICS

ROOT = Path(__file__).resolve().parents[1]
TABLE = re.compile(r"(<!-- table: .*? -->\n).*?(<!-- end of table -->)", re.DOTALL)
TOLD_THE_MODEL = set(HEURISTICS) - {"run_to_failure"}
HEADER = """\
| Track | What it tests | Scenario | Floor | Best simple rule | Best agent |
|---|---|---|---|---|---|"""
FOOTER = """
A track's second row, if it has one, is the scenario on which a rule is furthest ahead of every
agent. A rule with \\* is told the model: the lifetimes' shape, the costs and the prior. It also
sees the belief, even on a track that hides it from agents. The figures of `family` are means over
its problems."""


def headline(tracks: Sequence[Results]) -> str:
    """Each track's first scenario, and the one on which the agents fare worst against a rule."""
    lines = [HEADER]
    for results in tracks:
        track = TRACKS[results.track]
        cells = sorted(summarize(results), key=lambda cell: cell.regret)
        shown = {
            name: (
                next(c for c in cells if c.scenario == name and c.policy == track.floor),
                next(c for c in cells if c.scenario == name and not c.runs),
                next(c for c in cells if c.scenario == name and c.runs),
            )
            for name in track.scenarios
        }
        behind = {name: agent.regret - rule.regret for name, (_, rule, agent) in shown.items()}
        first, worst = track.scenarios[0], max(behind, key=behind.__getitem__)
        for name in [first] + [worst] * (worst != first and behind[worst] > 0):
            titles = (f"`{track.name}`", track.tests) if name == first else ("", "")
            lines.append(f"| {' | '.join([*titles, f'`{name}`', *map(score_of, shown[name])])} |")
    return "\n".join([*lines, FOOTER])


def score_of(cell: Cell) -> str:
    text = f"{rounded_percent(cell.regret)}% `{cell.policy}`"
    text += "\\*" * (cell.policy in TOLD_THE_MODEL)
    return f"{text} ({cell.implementation})" if cell.implementation else text


def only(results: Results, *scenarios: str) -> Results:
    return replace(results, runs=[run for run in results.runs if run["scenario"] in scenarios])


def main() -> None:
    tracks = read_together(["published"])
    for name, table in (("README.md", headline(tracks)), ("docs/results.md", as_markdown(tracks))):
        before, opening, closing, after = TABLE.split((ROOT / name).read_text("utf-8"))
        (ROOT / name).write_text(f"{before}{opening}\n{table}\n\n{closing}{after}", "utf-8")
    images = ROOT / "docs/images"
    plot_summary(tracks, images / "benchmark-summary.png")
    plot_curves(tracks, images / "benchmark-curves.png")
    plot_policies([only(tracks[0], "vague"), tracks[1]], images / "benchmark-policies.png")


if __name__ == "__main__":
    main()
