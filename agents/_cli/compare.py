"""`age-rl compare`: saved agents against the oracle and the heuristics."""

import argparse
import warnings
from pathlib import Path
from typing import Any

import gymnasium as gym

from age_env import Problem
from age_env._shared import PROBLEM_FIELDS, choose_problem
from agents._runs.measure import score
from agents._runs.saved import SavedAgent, load_agent
from agents.benchmark._beliefs import sample_ages
from agents.benchmark._plots import draw_policies
from baselines._cli.arguments import add_command, add_plot_flag, add_problem_flags, problem_from
from baselines._shared import (
    Score,
    baseline_scores,
    literal,
    new_figure,
    percent,
    print_json,
    print_scores,
    printable,
    save_figure,
    shared_oracle,
)
from baselines.scoring import Policy, as_policy


def register(commands: Any) -> None:
    summary = "Rank saved agents against the oracle and the heuristics."
    parser = add_command(commands, "compare", summary, run)
    parser.add_argument(
        "folders",
        nargs="+",
        type=Path,
        metavar="DIR",
        help="a folder from age-rl train. Loading it can run code: pass only what you trust",
    )
    add_plot_flag(parser, "each agent's ages beside the optimal ones, and the regrets")
    add_problem_flags(parser)
    parser.epilog = "Without --scenario, the problem starts from the one that the agents share."


def run(arguments: argparse.Namespace) -> None:
    agents = {folder: load_agent(folder) for folder in arguments.folders}
    problem = _problem(arguments, agents)

    policies, rows = {}, []
    for folder, agent in agents.items():
        about = agent.description
        name = f"{about['algo']} ({folder.resolve().name if len(agents) == 1 else folder})"
        policies[name] = as_policy(
            agent.agent, gym.make(about["settings"]["env_id"], problem=problem)
        )
        rows.append(score(name, problem, policies[name]))
    baselines = baseline_scores(problem)
    scores = baselines[:2] + sorted(baselines[2:] + rows, key=lambda row: row.risk)
    if arguments.json:
        trained = [
            {"folder": str(folder), **{k: a.description[k] for k in ("algo", "seed", "steps")}}
            | vars(row)
            for (folder, a), row in zip(agents.items(), rows, strict=True)
        ]
        print_json({"problem": problem, "agents": trained, "policies": scores})
    else:
        print_scores(scores)
    if arguments.plot:
        _plot(problem, policies, scores[2:], arguments.plot)


def _problem(arguments: argparse.Namespace, agents: dict[Path, SavedAgent]) -> Problem:
    if arguments.scenario is not None:
        problems = {problem_from(arguments)}
    else:
        given = {name: getattr(arguments, name) for name in PROBLEM_FIELDS}
        changes = {name: value for name, value in given.items() if value is not None}
        problems = {choose_problem(agent.problem, **changes) for agent in agents.values()}
    if len(problems) > 1:
        raise ValueError(
            "the agents were trained on different problems. Compare them apart, or pass "
            "--scenario to score them all on one."
        )
    (problem,) = problems
    for folder, agent in agents.items():
        if agent.problem != problem:
            warnings.warn(f"{folder} was trained on another problem than this one.", stacklevel=1)
    return problem


def _plot(problem: Problem, policies: dict[str, Policy], scores: list[Score], path: Path) -> None:
    count = len(policies) + 1
    columns = 2 if count in (2, 4) else 3
    figure, panels = new_figure(-(-count // columns), columns, (5.6, 3.9))
    optimal = sample_ages(problem, shared_oracle(problem))
    for axes, (name, policy) in zip(panels, policies.items(), strict=False):
        draw_policies(axes, problem, optimal, [sample_ages(problem, policy)])
        axes.set_title(f"{_label(name)} and the optimal policy")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    axes = panels[count - 1]
    bars = axes.barh(
        range(len(scores)),
        [100 * row.regret for row in scores],
        tick_label=[_label(row.name) for row in scores],
        color=["tab:red" if row.name in policies else "0.65" for row in scores],
    )
    axes.bar_label(bars, [percent(row.regret) for row in scores], padding=3)
    axes.set_xscale("symlog", linthresh=0.1)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.margins(x=0.3)
    axes.invert_yaxis()
    axes.set(xlabel="regret, %", title="Distance from the optimum")
    for unused in panels[count:]:
        unused.set_visible(False)
    save_figure(figure, path)


def _label(name: str) -> str:
    return literal(printable(name if len(name) <= 32 else f"{name[:10]}…{name[-21:]}"))
