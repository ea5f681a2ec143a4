"""The tables and pictures that the README and the manual make from the published runs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from agents._tracks import CONTROL, TRACKS
from agents.benchmark import SEEDS, STEP_BUDGETS
from agents.benchmark._report.display import PLAIN, Display
from agents.benchmark._report.figures import finish, panels_of
from agents.benchmark._report.notes import rounded_percent
from agents.benchmark._report.plots import plot_curves, plot_ladders, plot_policies, plot_summary
from agents.benchmark._report.selection import read_together
from agents.benchmark._report.statistics import OVERALL, summarize
from agents.benchmark._report.tables import as_markdown
from agents.benchmark._report.versus import compare
from agents.benchmark._results import Results
from baselines._shared import new_figure

TABLE = re.compile(r"(?<=<!-- table -->\n\n).*?(?=\n\n<!-- end of table -->)", re.DOTALL)
RANKED = ("ppo", "sac", "td3", "linear")  # the agents that run on all of control
HEADER = "| Track | Floor | Best agent | Scenarios won |\n|---|---|---|---|"


def tables(published: Path) -> dict[str, list[str]]:
    """Those of each page, in its order."""
    tracks = read_together([published])
    ranked = read_together([published], ["control"], [*RANKED, CONTROL.floor])
    early = Display(at_steps=min(STEP_BUDGETS.values()))
    # The last paragraph has the general notes, which stand under the first table already.
    at_equal_budgets, _, _ = as_markdown(ranked, early).rpartition("\n\n")
    return {
        "README.md": [headline(tracks)],
        "docs/results.md": [as_markdown(tracks), at_equal_budgets, held_out(tracks)],
    }


def rewrite(published: Path, root: Path) -> None:
    for name, fresh in tables(published).items():
        between = TABLE.split((root / name).read_text("utf-8"))
        parts = (prose + table for prose, table in zip(between, [*fresh, ""], strict=True))
        (root / name).write_text("".join(parts), "utf-8")

    tracks = read_together([published])
    images = root / "docs/images"
    plot_summary(tracks, images / "benchmark-summary.png")
    plot_ladders(read_together([published], ["scale"]), images / "benchmark-ladders.png")
    plot_curves(tracks, images / "benchmark-curves.png")
    exploring = read_together([published], ["control", "explore"], (), ["vague", "explore", "bold"])
    plot_policies(exploring, images / "benchmark-policies.png")
    plot_values(read_together([published], ["discrete"]), images / "benchmark-values.png")


def plot_values(tracks: Sequence[Results], path: Path) -> None:
    """What the Q-learners logged on each rung, as medians over their seeds."""
    rows = {
        "q_start": ("value of the start", "linear", 1),
        "q_error_optimal": ("error against Q*, %", "log", 100),
        "q_error_own": ("error against its own values, %", "log", 100),
    }
    panels = [
        each.only(lambda run: "q_start" in run.get("metrics", ()))
        for each in panels_of(tracks, PLAIN)
    ]
    figure, grid = new_figure(len(rows), len(panels), (4.4, 2.7), sharex=True, sharey="row")
    for panel, column in zip(panels, grid.reshape(len(rows), -1).T, strict=True):
        for (metric, (title, scale, factor)), axes in zip(rows.items(), column, strict=True):
            for runs, style in panel.agents:
                steps, values = np.median([run["metrics"][metric] for run in runs], axis=0).T
                axes.plot(steps / 1e6, factor * values, ms=4, **style)
            axes.set(yscale=scale, ylabel=title, xlabel="millions of steps")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.grid(color="0.92")
            axes.label_outer()
        _, best = runs[0]["metrics"]["q_start_optimal"][0]
        column[0].axhline(best, color="black", ls="--", lw=1, label="the optimal value")
        column[0].set_title(panel.title)
    finish(figure, grid, path, "")


def headline(tracks: Sequence[Results]) -> str:
    """A row for each track: its first scenario, and on how many an agent beats every heuristic."""
    lines = [HEADER]
    for results in tracks:
        track = TRACKS[results.track]
        cells = sorted(summarize(results), key=lambda cell: cell.regret)
        ranked = [[cell for cell in cells if cell.scenario == name] for name in track.scenarios]
        floor = next(cell for cell in ranked[0] if cell.policy == track.floor)
        agent = next(cell for cell in ranked[0] if cell.runs)
        won = sum(best.runs > 0 for best, *_ in ranked)
        best = f"{rounded_percent(agent.regret)}% `{agent.policy}`"
        if any(run.get("departures") for run in results.runs if run["agent"] == agent.policy):
            best += " ‡"
        lines.append(
            f"| `{track.name}`: {track.tests} | {rounded_percent(floor.regret)}% "
            f"| {best}{PLAIN.program(agent.policy, track.name)} | {won} of {len(ranked)} |"
        )
    return "\n".join(lines)


def held_out(tracks: Sequence[Results]) -> str:
    """A row for each agent that has further seeds, which sets those against the protocol's."""
    lines = ["| Track | Agent | Scenarios | Seeds 0 to 4 | Seeds 5 to 9 | p |", "|---" * 6 + "|"]
    for results in tracks:
        for agent in dict.fromkeys(run["agent"] for run in results.runs if run["seed"] > SEEDS[-1]):
            runs = [
                run | {"agent": "seen" if run["seed"] in SEEDS else "fresh"}
                for run in results.runs
                if run["agent"] == agent
            ]
            halves = replace(results, runs=runs)
            cells = [cell for cell in summarize(halves) if cell.runs]
            shown = [cell for cell in cells if cell.scenario == OVERALL] or cells
            seen, fresh = (
                ", ".join(rounded_percent(cell.regret) for cell in shown if cell.policy == half)
                for half in ("seen", "fresh")
            )
            lines.append(
                f"| `{results.track}` | `{agent}`{PLAIN.program(agent, results.track)} "
                f"| {', '.join(dict.fromkeys(cell.scenario for cell in shown))} | {seen} | {fresh} "
                f"| {compare(halves, 'seen', 'fresh').p_value:.2f} |"
            )
    return "\n".join(lines)
