"""`age-dp horizon`: the optimal policy with a deadline and a stock of spares."""

import argparse
from typing import TYPE_CHECKING

from age_env import Problem
from age_env._shared import DEFAULT_DOWNTIME_COST
from baselines._cli.arguments import Commands, add_number_flag, add_problem_command
from baselines._output.text import print_json, table

if TYPE_CHECKING:
    from baselines.horizon._overview import Decision


def register(commands: Commands) -> None:
    summary = "Solve the problem with a deadline, a stock of spares and the option to stop."
    plot = "the risk and the first age against the start time"
    parser = add_problem_command(commands, "horizon", summary, run, plot)
    add_number_flag(parser, "--horizon", 2.0, "time from which nothing is paid")
    add_number_flag(parser, "--spares", 3, "number of parts, the first included")
    downtime = "cost per unit of time from stopping until the horizon"
    add_number_flag(parser, "--downtime-cost", float(DEFAULT_DOWNTIME_COST), downtime)
    add_number_flag(parser, "--tolerance", 1e-3, "relative error to aim for")


def run(problem: Problem, arguments: argparse.Namespace) -> None:
    # Imported here so that other commands do not wait for SciPy's splines.
    from baselines.horizon import solve_horizon
    from baselines.horizon._overview import decisions, plot_start_times

    task = arguments.horizon, arguments.spares, arguments.downtime_cost
    solution = solve_horizon(problem, *task, tolerance=arguments.tolerance)
    policy = decisions(solution)
    first = policy[-1][0]
    if arguments.json:
        print_json(
            {
                "problem": solution.problem,
                "horizon": solution.horizon,
                "downtime_cost": arguments.downtime_cost,
                **{key: value for key, value in first.items() if key != "t"},
                "error": solution.error,
                "policy": [cell for row in policy for cell in row],
            }
        )
    else:
        print(f"Optimal risk  {first['risk']:.5g} (estimated relative error {solution.error:.0e})")
        print(f"First age     {_choice(first)}")
        print("\nAt the prior belief, the age to set by start time (inf: no planned replacement):")
        rows = [
            [str(row[0]["spares"]), f"{row[0]['risk']:.5g}", *map(_choice, row)] for row in policy
        ]
        times = [f"t = {cell['t']:g}" for cell in policy[0]]
        print(table(["Spares", "Risk at t = 0", *times], rows))
    if arguments.plot:
        plot_start_times(solution, arguments.plot)


def _choice(decision: "Decision") -> str:
    return "stop" if decision["stop"] else f"{decision['age']:.3g}"
