"""`age-rl diagnose`: where a saved agent loses, and how far its critic is from the truth."""

import argparse
import warnings
from pathlib import Path

from age_env._shared import choose_problem
from agents._diagnosis import examine
from agents._diagnosis.words import report, summary
from agents._records.saved import load_agent, origin_of
from baselines._cli.arguments import (
    Commands,
    add_command,
    add_number_flag,
    add_plot_flag,
    add_problem_flags,
    given_fields,
)
from baselines._shared import print_json, printable


def register(commands: Commands) -> None:
    about = "Show where a saved agent loses, and compare its critic with the true values."
    parser = add_command(commands, "diagnose", about, run)
    trust = "a folder from age-rl train. Loading it can run code: pass only what you trust"
    parser.add_argument("folder", type=Path, metavar="DIR", help=trust)
    add_number_flag(parser, "--episodes", 4000, "episodes to play")
    add_number_flag(parser, "--seed", 0, "seed of the parts")
    add_plot_flag(parser, "where the regret is lost, and the agent's ages beside the optimal ones")
    add_problem_flags(parser)
    parser.epilog = (
        "Without --scenario, the problem starts from the one that the agent was trained on, or "
        "from default for an agent of the family track. An agent keeps the menu of actions and the "
        "plant's dials that it was trained with."
    )


def run(arguments: argparse.Namespace) -> None:
    saved = load_agent(arguments.folder)
    start = saved.problem if arguments.scenario is None else None
    problem = choose_problem(start, arguments.scenario, **given_fields(arguments))
    if saved.problem not in (None, problem):
        warnings.warn("the agent was trained on another problem than this one.", stacklevel=1)
    findings = examine(saved, problem, arguments.episodes, arguments.seed)
    found, algo = findings.diagnosis, saved.description["algo"]
    _, scenario, trained = origin_of(saved.description, problem)
    learner, dials = trained.title, dict(scenario.options)
    if arguments.json:
        facts = {"algo": algo, "learner": learner, "track": saved.track, "problem": problem}
        facts["summary"] = summary(found)
        if dials:
            facts["options"] = dials
        critic: dict[str, object] = {"critic": findings.critic, "no_critic": findings.no_critic}
        if findings.values:
            critic["values"] = findings.values
        print_json(facts | critic | {k: v for k, v in vars(found).items() if not k.startswith("_")})
    else:
        numbers = vars(problem) | dials
        fields = (f"{name} {value:g}" for name, value in numbers.items() if value is not None)
        about = f"{printable(algo)} of the {saved.track} track ({learner})"
        print(f"{about}, over {len(found.losses):,} episodes")
        print(", ".join(fields), report(findings), sep="\n\n")
    if arguments.plot:
        found.plot(arguments.plot)
