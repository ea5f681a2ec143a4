"""`age-dp report`: draw the figures of the page on Fox's report."""

import argparse
from pathlib import Path

from age_env import Problem
from age_env._shared import whole_number
from baselines._cli.arguments import Commands, add_number_flag, add_problem_command
from baselines._output.text import print_json, printable, table

_MOST_STAGES = 2000


def register(commands: Commands) -> None:
    summary = "Draw Figures 1 and 2 of Fox's report, and how its method converges on a problem."
    parser = add_problem_command(commands, "report", summary, run, plot=None)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the four PNG files"
    )
    add_number_flag(parser, "--stages", 300, f"largest N to draw, from 2 to {_MOST_STAGES:,}")


def run(problem: Problem, arguments: argparse.Namespace) -> None:
    # Imported here so that other commands do not wait for SciPy's integrators.
    from baselines.report._plots import draw_figures

    stages = whole_number("--stages", arguments.stages, least=2, most=_MOST_STAGES)
    found, files = draw_figures(problem, stages, arguments.out)
    if arguments.json:
        print_json(
            {"problem": problem, "optimal_risk": found.optimum, "rows": found.rows, "files": files}
        )
        return
    cells = [
        [
            str(row.stages),
            *(f"{value:.5g}" for value in (row.risk, row.lower)),
            f"{row.age:.4g}",
            f"{row.regret:z.4%}",
        ]
        for row in found.rows
    ]
    print(f"Optimal risk R  {found.optimum:.5g}\n")
    print(table(["N", "R_1N", "W_1N", "a_1N", "Regret"], cells))
    print("", *(f"Wrote {printable(file)}" for file in files), sep="\n")
