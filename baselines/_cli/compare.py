"""`age-dp compare`: the heuristics against the oracle."""

import argparse
from typing import Any

from baselines._cli.arguments import add_command, add_plot_flag, add_problem_flags, problem_from
from baselines._output.text import print_json
from baselines._ranking import baseline_scores, plot_regrets, print_scores


def register(commands: Any) -> None:
    summary = "Rank the heuristics against the oracle and the clairvoyant bound."
    parser = add_command(commands, "compare", summary, run)
    add_plot_flag(parser, "each policy's regret")
    add_problem_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    problem = problem_from(arguments)
    scores = baseline_scores(problem)
    if arguments.json:
        print_json({"problem": problem, "policies": scores})
    else:
        print_scores(scores)
    if arguments.plot:
        plot_regrets(scores, arguments.plot)
