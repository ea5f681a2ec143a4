"""`age-dp report`: draw the figures of the page on Fox's report."""

import argparse
from pathlib import Path
from typing import Any

from baselines._cli.arguments import add_command, add_problem_flags, problem_from
from baselines._output.figures import save_figure
from baselines._output.text import print_json, printable, table

_MOST_STAGES = 2000


def register(commands: Any) -> None:
    summary = "Draw Figures 1 and 2 of Fox's report, and how its method converges on a problem."
    parser = add_command(commands, "report", summary, run)
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the four PNG files"
    )
    parser.add_argument(
        "--stages",
        type=int,
        default=300,
        metavar="N",
        help=f"largest N to draw, from 2 to {_MOST_STAGES:,} (default: %(default)s)",
    )
    add_problem_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    # Imported here so that other commands do not wait for SciPy's integrators.
    from age_env._shared import whole_number
    from baselines._bellman.scaled import ScaledProblem
    from baselines.report import _plots as report_plots
    from baselines.report._convergence import convergence

    problem = problem_from(arguments)
    stages = whole_number("--stages", arguments.stages, least=2, most=_MOST_STAGES)
    # Both can fail, and should before the long part.
    ScaledProblem.of(problem)
    arguments.out.mkdir(parents=True, exist_ok=True)

    found = convergence(problem, stages)
    figures = {
        "report-figure-1.png": report_plots.known_rate_costs(),
        "report-figure-2.png": report_plots.stage_costs(),
        "report-convergence.png": report_plots.risks(found),
        "report-regret.png": report_plots.regrets(found),
    }
    for name, figure in figures.items():
        save_figure(figure, arguments.out / name)
    files = [str(arguments.out / name) for name in figures]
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
