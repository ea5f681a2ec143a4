"""`age-rl score`: the regret of a plain stable-baselines3 checkpoint."""

import argparse
from pathlib import Path

from age_env._shared import Dials
from baselines._cli.arguments import add_command, add_problem_flags, given_fields
from baselines._shared import percent, print_json


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    about = "Find the regret of a model that stable-baselines3 or sb3-contrib saved."
    parser = add_command(commands, "score", about, run)
    trust = "Loading it can run code, so pass only a file that you trust"
    parser.add_argument(
        "model", type=Path, metavar="MODEL", help=f"the .zip file from model.save. {trust}"
    )
    parser.add_argument(
        "--env-id", required=True, metavar="ID", help="the id in which the model was trained"
    )
    parser.add_argument(
        "--algo", metavar="NAME", help="such as ppo or dqn (default: worked out from the file)"
    )
    parser.add_argument(
        "--vec-normalize",
        type=Path,
        metavar="FILE",
        help=f"the file from VecNormalize.save, if the model was trained through one. {trust}",
    )
    parser.add_argument(
        "--actions", type=int, metavar="N", help="the size of the menu, if the id was given one"
    )
    add_problem_flags(parser)
    plant = parser.add_argument_group("plant", "The dials of AgeReplacementPlant-v0.")
    for dial in vars(Dials()):
        flag = "--" + dial.replace("_", "-")
        plant.add_argument(flag, type=int, metavar="N", help=f"its argument {dial}")
    parser.epilog = (
        "A checkpoint does not record its problem. If you trained on another problem than the "
        "id's default, give that here too."
    )


def run(arguments: argparse.Namespace) -> None:
    try:
        from agents.sb3._checkpoint import score_checkpoint
    except ModuleNotFoundError as error:
        raise ValueError(str(error)) from None

    given = {name: getattr(arguments, name) for name in ("scenario", "actions", *vars(Dials()))}
    options = given_fields(arguments) | {k: v for k, v in given.items() if v is not None}
    score, codec = score_checkpoint(
        arguments.model, arguments.env_id, options, arguments.algo, arguments.vec_normalize
    )
    problem, actions = codec.problem, codec.choices.actions
    if arguments.json:
        facts = {"algo": score.name, "env_id": arguments.env_id, "problem": problem}
        facts["actions"] = actions
        print_json(facts | {key: value for key, value in vars(score).items() if key != "name"})
        return
    through = "with" if arguments.vec_normalize else "without"
    fields = (f"{name} {value:g}" for name, value in vars(problem).items() if value is not None)
    how = "without sampling" if score.method == "evaluate" else "from sampled episodes"
    menu = f" on a menu of {actions:,} actions" if actions else ""
    print(f"{score.name} in {arguments.env_id}{menu}, {through} VecNormalize")
    print(", ".join(fields))
    print(f"Regret {percent(score.regret)} ± {percent(score.error)}, {how}. Risk {score.risk:.4g}.")
