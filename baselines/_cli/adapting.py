"""`age-dp adapting`: when to stop paying for adaptation."""

import argparse

import numpy as np

from age_env import Problem
from baselines._cli.arguments import Commands, add_number_flag, add_problem_command
from baselines._output.policies import LIVES, belief_mesh, plot_adapting, policy_table
from baselines._output.text import print_json
from baselines.adapting import solve_adapting


def register(commands: Commands) -> None:
    summary = "Solve the problem in which each adaptive stage has a fee, and an age can be frozen."
    plot = "the age over the belief, and where to freeze it"
    parser = add_problem_command(commands, "adapting", summary, run, plot)
    add_number_flag(parser, "--adapting-cost", 0.05, "fee for one adaptive stage")
    parser.add_argument(
        "--max-stages", type=int, metavar="N", help="most adaptive stages (default: no cap)"
    )


def run(problem: Problem, arguments: argparse.Namespace) -> None:
    solution = solve_adapting(problem, arguments.adapting_cost, arguments.max_stages)
    prior, (b, c) = (problem.prior_b, problem.prior_c), belief_mesh(problem, LIVES)
    risk, age, freeze = solution.risk(*prior), solution.age(*prior), solution.freezes(*prior)
    ages, freezes = solution.age(b, c), solution.freezes(b, c)
    if arguments.json:
        cells = zip(b.flat, c.flat, ages.flat, freezes.flat, strict=True)
        print_json(
            {
                "problem": problem,
                "adapting_cost": solution.adapting_cost,
                "max_stages": solution.max_stages,
                "risk": risk,
                "age": age,
                "freeze": freeze,
                "error": solution.error,
                "policy": [dict(zip(("b", "c", "age", "freeze"), x, strict=True)) for x in cells],
            }
        )
    else:
        print(f"Optimal risk  {risk:.5g} (estimated relative error {solution.error:.0e})")
        print(f"First age     {age:.4g}, {'frozen for ever' if freeze else 'for one stage'}")
        print("\nThe age to set, with no adaptive stage used yet (*: freeze it):")
        print(policy_table(problem, ages, np.where(freezes, "*", "")))
    if arguments.plot:
        plot_adapting(solution, arguments.plot)
