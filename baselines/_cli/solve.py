"""`age-dp solve`: the optimal risk and policy."""

import argparse

from age_env import Problem
from age_env._shared import Floats
from baselines._cli.arguments import Commands, add_number_flag, add_problem_command
from baselines._output.policies import LIVES, belief_mesh, plot_solution, policy_table
from baselines._output.text import print_json
from baselines._ranking import menu_costs, print_menu_costs
from baselines.oracle import Oracle, solve
from baselines.stagewise import StagewiseSolution, solve_stagewise


def register(commands: Commands) -> None:
    plot = "the policy over the belief, and the risk of each first age"
    parser = add_problem_command(commands, "solve", "Find the optimal risk and policy.", run, plot)
    method = parser.add_mutually_exclusive_group()
    add_number_flag(method, "--tolerance", 1e-6, "relative error to reach")
    method.add_argument(
        "--stages", type=int, metavar="N", help="run the report's method with N stages instead"
    )
    parser.add_argument(
        "--actions", type=int, metavar="N", help="also say what a menu of N discrete actions costs"
    )


def run(problem: Problem, arguments: argparse.Namespace) -> None:
    stages = arguments.stages
    prior, (b, c) = (problem.prior_b, problem.prior_c), belief_mesh(problem, LIVES)
    menus = [] if arguments.actions is None else menu_costs(problem, arguments.actions)
    solution: Oracle | StagewiseSolution
    if stages is None:
        solution = solve(problem, arguments.tolerance)
        details: dict[str, Floats | int] = {"converged": solution.converged}
    else:
        solution = solve_stagewise(problem, stages=stages)
        details = {"stages": stages, "lower": solution.lower(*prior)}
    risk, age, ages = solution.risk(*prior), solution.age(*prior), solution.age(b, c)
    if arguments.json:
        cells = zip(b.flat, c.flat, ages.flat, solution.risk(b, c).flat, strict=True)
        policy = [dict(zip(("b", "c", "age", "risk"), cell, strict=True)) for cell in cells]
        summary = {"problem": problem, "risk": risk, "age": age, "error": solution.error}
        print_json({**summary, **details, "policy": policy} | ({"menus": menus} if menus else {}))
    else:
        name = "Optimal risk" if stages is None else f"R_1N, N = {stages}"
        print(f"{name:14}{risk:.7g} (estimated relative error {solution.error:.0e})")
        if stages is not None:
            print(f"{'W_1N':14}{details['lower']:.7g} (a lower bound on the optimal risk)")
        print(f"{'First age':14}{age:.5g}")
        print("\nThe age to set at later beliefs (inf: run to failure):")
        print(policy_table(problem, ages))
        if menus:
            print_menu_costs(menus)
    if arguments.plot:
        title = "Optimal age" if stages is None else f"a_1N, N = {stages}"
        plot_solution(solution, title, arguments.plot)
