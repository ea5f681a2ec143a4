"""`age-rl compare`: saved agents against the oracle and the heuristics."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

from age_env import Problem
from age_env._shared import Menu, choose_problem
from agents._measure import Scorer
from agents._records.saved import SavedAgent, load_agent, origin_of
from agents._tracks import TRACKS, mean_score
from agents._tracks.track import VeiledTrack
from agents.benchmark._report.plots import draw_policies
from agents.benchmark._results import sample_ages
from baselines._cli.arguments import (
    Commands,
    add_command,
    add_plot_flag,
    add_problem_flags,
    given_fields,
)
from baselines._shared import (
    Score,
    baseline_scores,
    draw_regrets,
    label,
    new_figure,
    print_json,
    print_scores,
    printable,
    save_figure,
    shared_oracle,
)
from baselines.scoring import Policy

_FAMILY = TRACKS["family"]


def register(commands: Commands) -> None:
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
    parser.epilog = (
        "Without --scenario, the problem starts from the one that the agents share. Agents of the "
        "family track also take --scenario test, their default, and --scenario beyond. An agent "
        "always keeps the menu of actions and the plant's dials that it was trained with, and all "
        "the agents must have the same menu."
    )


def run(arguments: argparse.Namespace) -> None:
    agents = {folder: load_agent(folder) for folder in arguments.folders}
    group = _group(arguments, agents)
    problems = _FAMILY.scenario(group).problems if group else (_problem(arguments, agents),)
    menu = _menu(agents)
    policies, rows, trained = {}, [], []
    for folder, saved in agents.items():
        about = saved.description
        track, scenario, learner = origin_of(about, None)
        scorer = Scorer(track, replace(scenario, group=problems), learner.env_id)
        name = f"{about['algo']} ({folder.resolve().name if len(agents) == 1 else folder})"
        rows.append(mean_score(scorer.scores(name, saved.agent)))
        facts = {key: about[key] for key in ("algo", "seed", "steps")}
        facts["learner"] = learner.title
        if scenario.options:
            facts["options"] = scenario.options
        trained.append({"folder": str(folder), "track": saved.track, **facts, **vars(rows[-1])})
        if not group and not isinstance(track, VeiledTrack):
            policies[name] = scorer.policy(saved.agent)
    if group:
        floors = track.floors(replace(scenario, group=problems))
    else:
        floors = _floors(list(agents.values()), problems[0], menu)
    scores = floors[:2] + sorted(floors[2:] + rows, key=lambda row: row.regret)
    if arguments.json:
        scored_on = {"problem": None, "scenario": group} if group else {"problem": problems[0]}
        print_json({**scored_on, "agents": trained, "policies": scores})
    else:
        print_scores(scores)
        for each in trained:
            origin = "{name} is {learner}, from the {track} track.".format_map(each)
            dials = ", ".join(f"{key} {value:g}" for key, value in each.get("options", {}).items())
            where = "Its plant" if "machines" in each.get("options", {}) else "Its environment"
            print(printable(f"{origin} {where} has {dials}." if dials else origin))
        if menu:
            print(f"Every policy chooses from the menu of {menu.size:,} actions, the oracle too.")
        if group:
            print(f"Each number is a mean over the {len(problems)} {group} problems.")
    if arguments.plot:
        _plot(problems[0], menu, policies, scores[2:], rows, arguments.plot)


def _menu(agents: dict[Path, SavedAgent]) -> Menu | None:
    """The one that all the agents choose from, since each menu has an optimum of its own."""
    origins = (origin_of(saved.description, saved.problem) for saved in agents.values())
    menu, *others = {track.menu(scenario) for track, scenario, _ in origins}
    if others:
        raise ValueError(
            "the agents do not choose from the same actions, so their regrets are measured against "
            "different optima. Compare them apart."
        )
    return menu


def _floors(agents: list[SavedAgent], problem: Problem, menu: Menu | None) -> list[Score]:
    """The heuristics, and the floors of the agents' own tracks."""
    floors, homes = baseline_scores(problem, None, menu), {}
    for saved in agents:
        track, scenario, _ = origin_of(saved.description, problem)
        # A dataset's floors say nothing about another problem than its own.
        if scenario.dataset is None or saved.problem == problem:
            homes[track.floor, scenario.dataset] = track, scenario
    several_datasets = sum(dataset is not None for _, dataset in homes) > 1
    for track, scenario in homes.values():
        suffix = f" ({scenario.dataset})" if several_datasets and scenario.dataset else ""
        floors += [replace(each, name=each.name + suffix) for each in track.own_floors(scenario)]
    return floors


def _group(arguments: argparse.Namespace, agents: dict[Path, SavedAgent]) -> str | None:
    """The group of the family's problems to score on, unless it is to be one problem."""
    alone = all(agent.problem is None for agent in agents.values()) and not given_fields(arguments)
    if arguments.scenario not in _FAMILY.scenarios:
        return _FAMILY.scenarios[0] if alone and arguments.scenario is None else None
    if not alone:
        raise ValueError(
            f"{arguments.scenario} is a group of the family track's problems. Pass only agents of "
            "that track, and no field of a problem."
        )
    return arguments.scenario


def _problem(arguments: argparse.Namespace, agents: dict[Path, SavedAgent]) -> Problem:
    changes = given_fields(arguments)
    own = {folder: agent.problem for folder, agent in agents.items() if agent.problem is not None}
    if arguments.scenario is not None or not own:
        problems = {choose_problem(None, arguments.scenario, **changes)}
    else:
        problems = {choose_problem(each, None, **changes) for each in own.values()}
    if len(problems) > 1:
        raise ValueError(
            "the agents were trained on different problems. Compare them apart, or pass "
            "--scenario to score them all on one."
        )
    (problem,) = problems
    for folder in own:
        if own[folder] != problem:
            warnings.warn(f"{folder} was trained on another problem than this one.", stacklevel=1)
    return problem


def _plot(
    problem: Problem,
    menu: Menu | None,
    policies: dict[str, Policy],
    scores: list[Score],
    agents: list[Score],
    path: Path,
) -> None:
    count = len(policies) + 1
    columns = 2 if count == 4 else min(count, 3)
    figure, panels = new_figure(-(-count // columns), columns, (5.6, 3.9))
    optimal = sample_ages(problem, shared_oracle(problem, menu))
    for axes, (name, policy) in zip(panels, policies.items(), strict=False):
        draw_policies(axes, problem, optimal, [sample_ages(problem, policy)])
        axes.set_title(label(name))
    if policies:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    draw_regrets(panels[count - 1], scores, agents)
    for unused in panels[count:]:
        unused.set_visible(False)
    save_figure(figure, path)
