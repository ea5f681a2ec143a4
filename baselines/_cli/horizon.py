"""`age-dp horizon`: the optimal policy with a deadline and a stock of spares."""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from age_env._shared import DEFAULT_DOWNTIME_COST
from baselines._cli.arguments import add_command, add_plot_flag, add_problem_flags, problem_from
from baselines._output.figures import new_figure, save_figure
from baselines._output.text import print_json, table

if TYPE_CHECKING:
    from baselines.horizon import HorizonSolution

_START_TIMES = np.array([0, 0.25, 0.5, 0.75])  # as shares of the horizon
_MOST_STOCKS = 6


def register(commands: Any) -> None:
    summary = "Solve the problem with a deadline, a stock of spares and the option to stop."
    parser = add_command(commands, "horizon", summary, run)
    parser.add_argument(
        "--horizon",
        type=float,
        default=2.0,
        metavar="H",
        help="time from which nothing is paid (default: %(default)g)",
    )
    parser.add_argument(
        "--spares",
        type=int,
        default=3,
        metavar="N",
        help="number of items, the first included (default: %(default)s)",
    )
    parser.add_argument(
        "--downtime-cost",
        type=float,
        default=DEFAULT_DOWNTIME_COST,
        metavar="X",
        help="cost per unit of time from stopping until the horizon (default: %(default)g)",
    )
    parser.add_argument(
        "--tolerance",
        type=float,
        default=1e-3,
        metavar="X",
        help="relative error to aim for (default: %(default)g)",
    )
    add_plot_flag(parser, "the risk and the first age against the start time")
    add_problem_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    # Imported here so that other commands do not wait for SciPy's splines.
    from baselines.horizon import solve_horizon

    solution = solve_horizon(
        problem_from(arguments),
        arguments.horizon,
        arguments.spares,
        arguments.downtime_cost,
        tolerance=arguments.tolerance,
    )
    stocks = np.unique(np.rint(np.linspace(1, solution.spares, _MOST_STOCKS))).astype(int).tolist()
    times = (_START_TIMES * solution.horizon).tolist()
    policy = [[_decision(solution, t, stock) for t in times] for stock in stocks]
    first = policy[-1][0]
    if arguments.json:
        print_json(
            {
                "problem": solution.problem,
                "horizon": solution.horizon,
                "downtime_cost": arguments.downtime_cost,
                **{key: first[key] for key in ("spares", "risk", "age", "stop")},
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
        print(table(["Spares", "Risk at t = 0", *(f"t = {t:g}" for t in times)], rows))
    if arguments.plot:
        _plot(solution, stocks, arguments.plot)


def _decision(solution: "HorizonSolution", t: float, spares: int) -> dict[str, Any]:
    state = solution.problem.prior_b, solution.problem.prior_c, t, spares
    risk, age, stop = solution.risk(*state), solution.age(*state), solution.stops(*state)
    return {"spares": spares, "t": t, "risk": risk, "age": age, "stop": stop}


def _choice(decision: dict[str, Any]) -> str:
    return "stop" if decision["stop"] else f"{decision['age']:.3g}"


def _plot(solution: "HorizonSolution", stocks: list[int], path: Path) -> None:
    figure, (risk_axes, age_axes) = new_figure(columns=2, sharex=True)
    times = np.linspace(0, solution.horizon, 300, endpoint=False)
    for stock in stocks:
        state = solution.problem.prior_b, solution.problem.prior_c, times, stock
        (line,) = risk_axes.plot(times, solution.risk(*state), label=str(stock))
        # Dots, because a line would join ages across their jumps.
        ages = np.where(solution.stops(*state), math.inf, solution.age(*state))
        age_axes.plot(times, ages, ".", markersize=3, color=line.get_color())
    risk_axes.set(title="Optimal risk at the prior belief", ylabel="risk, discounted to time 0")
    age_axes.set(title="First age (none: stop, or run to failure)", ylabel="age")
    for axes in (risk_axes, age_axes):
        axes.set(xlabel="start time t", xlim=(0, solution.horizon), ylim=(0, None))
    risk_axes.legend(title="spares")
    save_figure(figure, path)
