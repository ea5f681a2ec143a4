"""`age-dp compare`: the heuristics against the oracle."""

import argparse

from age_env import Problem
from baselines._cli.arguments import Commands, add_problem_command
from baselines._output.text import print_json
from baselines._ranking import baseline_scores, plot_regrets, print_scores


def register(commands: Commands) -> None:
    summary = "Rank the heuristics against the oracle and the clairvoyant bound."
    plot = "each policy's regret"
    add_problem_command(commands, "compare", summary, run, plot)


def run(problem: Problem, arguments: argparse.Namespace) -> None:
    scores = baseline_scores(problem)
    if arguments.json:
        print_json({"problem": problem, "policies": scores})
    else:
        print_scores(scores)
    if arguments.plot:
        plot_regrets(scores, arguments.plot)
