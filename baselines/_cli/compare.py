"""`age-dp compare`: the heuristics against the oracle."""

import argparse
from pathlib import Path
from typing import Any

from baselines._cli.arguments import add_command, add_plot_flag, add_problem_flags, problem_from
from baselines._output.figures import new_figure, save_figure
from baselines._output.text import percent, print_json
from baselines.scoring._ranking import baseline_scores, print_scores
from baselines.scoring._score import Score

_COLOURS = {"bound": "0.7", "solve": "tab:green"}


def register(commands: Any) -> None:
    summary = "Rank the heuristics against the oracle and the clairvoyant bound."
    parser = add_command(commands, "compare", summary, run)
    add_plot_flag(parser, "each policy's risk")
    add_problem_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    problem = problem_from(arguments)
    scores = baseline_scores(problem)
    if arguments.json:
        print_json({"problem": problem, "policies": scores})
    else:
        print_scores(scores)
    if arguments.plot:
        _plot(scores, arguments.plot)


def _plot(scores: list[Score], path: Path) -> None:
    figure, (axes,) = new_figure(panel=(7, 3.6))
    bars = axes.barh(
        [score.name for score in scores],
        [score.risk for score in scores],
        color=[_COLOURS.get(score.method, "tab:blue") for score in scores],
    )
    axes.bar_label(bars, [percent(score.regret) for score in scores], padding=4)
    axes.invert_yaxis()
    axes.margins(x=0.2)
    axes.set(xlabel="risk: expected discounted cost", title="Risk and regret of each policy")
    save_figure(figure, path)
