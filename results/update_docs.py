"""Write the manual's tables and pictures from the published runs: python results/update_docs.py"""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from agents._runs.tracks import TRACKS
from agents.benchmark._report.plots import plot_curves, plot_policies, plot_summary
from agents.benchmark._report.selection import read_together
from agents.benchmark._report.statistics import summarize
from agents.benchmark._report.tables import as_markdown, rounded_percent
from agents.benchmark._results import Results, is_rule, rows_of

ROOT = Path(__file__).resolve().parents[1]
TABLE = re.compile(r"(<!-- table: .*? -->\n).*?(<!-- end of table -->)", re.DOTALL)


def headline(tracks: Sequence[Results]) -> str:
    """Each track's floor and best agent, on its first scenario."""
    lines = ["| Track | What it tests | Scenario | Floor | Best agent |", "|---|---|---|---|---|"]
    for results in tracks:
        track = TRACKS[results.track]
        scenario = track.scenarios[0]
        regret = {c.policy: c.regret for c in summarize(results) if c.scenario == scenario}
        best = min(
            (name for name in regret if not is_rule(rows_of(results)[name])), key=regret.__getitem__
        )
        scores = (f"{rounded_percent(regret[name])}% `{name}`" for name in (track.floor, best))
        lines.append(f"| `{track.name}` | {track.tests} | `{scenario}` | {' | '.join(scores)} |")
    return "\n".join(lines)


def only(results: Results, *scenarios: str) -> Results:
    return replace(results, runs=[run for run in results.runs if run["scenario"] in scenarios])


def main() -> None:
    tracks = read_together(["published"])
    for name, table in (("README.md", headline(tracks)), ("docs/results.md", as_markdown(tracks))):
        text = (ROOT / name).read_text("utf-8")
        (ROOT / name).write_text(TABLE.sub(rf"\1\n{table}\n\n\2", text), "utf-8")
    images = ROOT / "docs/images"
    plot_summary(tracks, images / "benchmark-summary.png")
    plot_curves(tracks, images / "benchmark-curves.png")
    plot_policies([only(tracks[0], "vague"), tracks[1]], images / "benchmark-policies.png")


if __name__ == "__main__":
    main()
