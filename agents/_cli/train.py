"""`age-rl train`: train one agent, save it and score it."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from tqdm import tqdm

from agents._learners import checked_seed
from agents._measure import Curve, Scorer, numbers_of
from agents._records.files import require_tensorboard, require_writable, visible_files
from agents._records.saved import DESCRIPTION, PackedAgent, pack
from agents._tracks import CONTROL, TRACKS, Scenario, learner_named, mean_score, track_named
from baselines._cli.arguments import Commands, add_command, add_problem_flags, given_fields
from baselines._shared import percent, print_json, printable

_LOGGED_SHARES = [point / 20 for point in range(1, 20)]


def register(commands: Commands) -> None:
    summary = "Train an agent with the benchmark's settings, save it, and print its regret."
    parser = add_command(commands, "train", summary, run)
    parser.add_argument(
        "--track", default="control", metavar="NAME", help=f"{', '.join(TRACKS)} (default: control)"
    )
    agents = "; ".join(f"{name}: {', '.join(track.agents)}" for name, track in TRACKS.items())
    parser.add_argument("--algo", metavar="NAME", help=f"{agents} (default: the track's first)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    parser.add_argument(
        "--steps", type=int, metavar="N", help="environment steps (default: the benchmark's budget)"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")
    parser.add_argument("--overwrite", action="store_true", help="replace an agent saved in DIR")
    parser.add_argument(
        "--tensorboard",
        type=Path,
        metavar="DIR",
        help="log the regret there 20 times in the run, with the losses of age-env's own learners",
    )
    add_problem_flags(parser)
    parser.epilog = (
        "Without --scenario, the problem starts from the track's first scenario. On the scale and "
        "discrete tracks --scenario names a rung, such as machines_4 or actions_128. On the "
        "offline track it names a dataset, and --steps is its size. For a menu of actions on "
        "another track, write it as in 'vague[actions=32]'. ppo is stable-baselines3's PPO on the "
        "control and scale tracks, and age-env's short PPO on the others."
    )


def run(arguments: argparse.Namespace) -> None:
    track, out = track_named(arguments.track), arguments.out
    algo = next(iter(track.agents)) if arguments.algo is None else arguments.algo
    learner, seed = learner_named(algo, arguments.steps, track.name), checked_seed(arguments.seed)
    name = track.scenarios[0] if arguments.scenario is None else arguments.scenario
    scenario = track.custom(name, given_fields(arguments))
    problem, problems = scenario.problem, scenario.problems
    learner.require_installed()
    if _taken(out) and not arguments.overwrite:
        raise ValueError(f"{out} is not empty. Pass another folder as --out, or add --overwrite.")
    # Whatever would stop us from scoring or saving should show before the training.
    track.require_fit(scenario, learner)
    least = track.optimum(scenario)
    track.make_env(scenario, env_id=learner.env_id)
    with _board(arguments.tensorboard) as log:
        require_writable(out, "--out")
        shares = _LOGGED_SHARES if arguments.tensorboard else ()
        curve = Curve(Scorer(track, scenario, learner.env_id), learner.steps, shares, log)
        pause = 0.2 if sys.stderr.isatty() else 5
        with tqdm(total=learner.steps, unit=" steps", unit_scale=True, mininterval=pause) as bar:

            def offer(steps: int, agent: object) -> None:
                bar.update(steps - bar.n)
                curve.offer(steps, agent)

            watching = log if arguments.tensorboard else None
            model = learner.train(track.training(scenario, learner, seed, offer, watching))
            bar.update(learner.steps - bar.n)
        _save(pack(model, algo, learner, seed, track, scenario), out, arguments.overwrite)
        agent, steps = learner.agent_of(model), model.num_timesteps
        result = mean_score(curve.scorer.scores(algo, agent))
        log(steps, regret=result.regret)
    if arguments.json:
        about = {"algo": algo, "track": track.name, "seed": seed, "steps": steps, "out": str(out)}
        about["learner"] = learner.title
        scored_on: dict[str, object] = {"problem": problem}
        if scenario != Scenario(name, problem):  # the problem does not say it all
            scored_on["scenario"] = name
        print_json({**about, **numbers_of(result), "optimal_risk": least, **scored_on})
    else:
        print(f"Trained {algo} for {steps:,} steps, and saved it in {printable(str(out))}")
        print(f"On the {track.name} track, {algo} is {learner.title}")
        if problem is None:
            print(f"These are means over the {len(problems)} {name} problems")
        print(f"Risk    {result.risk:.6g} (optimal: {least:.6g})")
        print(f"Regret  {percent(result.regret)} (error {result.error:.0e}, from {result.method})")


def _taken(out: Path) -> bool:
    if out.exists() and not out.is_dir():
        raise ValueError(f"{out} is a file. Pass a folder as --out.")
    return out.exists() and any(visible_files(out))


def _save(agent: PackedAgent, out: Path, overwrite: bool) -> None:
    """Another run may have filled the folder meanwhile. Neither agent is then lost."""
    if overwrite or not (out / DESCRIPTION).exists():
        agent.save(out)
        return
    spare = Path(tempfile.mkdtemp(prefix="agent-", dir=out))
    agent.save(spare)
    raise ValueError(f"another run was saved in {out} meanwhile. This agent is in {spare}.")


@contextmanager
def _board(folder: Path | None) -> Iterator[Callable[..., None]]:
    """Gives `log(steps, **metrics)`, which writes to TensorBoard if there is a folder."""
    if folder is None:
        yield lambda steps, **metrics: None
        return
    require_tensorboard()
    CONTROL.agents["ppo"].require_installed()  # the writer is PyTorch's
    require_writable(folder, "--tensorboard")
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder)) as writer:

        def log(steps: int, **metrics: float) -> None:
            for name, value in metrics.items():
                writer.add_scalar(name, value, steps)

        yield log
