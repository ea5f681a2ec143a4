"""`age-rl train`: train one agent, save it and score it."""

import argparse
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import gymnasium as gym

from agents._runs.measure import Curve, numbers_of, score
from agents._runs.records import visible_files
from agents._runs.saved import DESCRIPTION, PackedAgent, pack
from agents._runs.settings import ALGORITHMS, checked_seed, require_training, settings_for
from baselines._cli.arguments import add_command, add_problem_flags, problem_from
from baselines._shared import percent, print_json, printable, shared_oracle
from baselines.scoring import as_policy

_LOGGED_SHARES = [point / 20 for point in range(1, 20)]


def register(commands: Any) -> None:
    summary = "Train an agent with the benchmark's settings, save it, and print its regret."
    parser = add_command(commands, "train", summary, run)
    parser.add_argument("--algo", choices=ALGORITHMS, default="ppo", help="(default: ppo)")
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="(default: 0)")
    parser.add_argument(
        "--steps", type=int, metavar="N", help="environment steps (default: the benchmark's budget)"
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="a new folder")
    parser.add_argument("--overwrite", action="store_true", help="replace an agent saved in DIR")
    parser.add_argument(
        "--tensorboard", type=Path, metavar="DIR", help="log the regret there, 20 times in the run"
    )
    add_problem_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    problem, out = problem_from(arguments), arguments.out
    settings, seed = settings_for(arguments.algo, arguments.steps), checked_seed(arguments.seed)
    require_training()
    if _taken(out) and not arguments.overwrite:
        raise ValueError(f"{out} is not empty. Pass another folder as --out, or add --overwrite.")
    # Whatever would stop us from scoring or saving should show before the training.
    optimum = float(shared_oracle(problem).risk(problem.prior_b, problem.prior_c))
    with _regret_log(arguments.tensorboard) as log:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
        from tqdm import tqdm

        from agents import _learners as learn

        curve = Curve(
            [problem], settings.steps, _LOGGED_SHARES if arguments.tensorboard else (), log
        )
        env = gym.make(settings.env_id, problem=problem)
        pause = 0.2 if sys.stderr.isatty() else 5
        with tqdm(total=settings.steps, unit=" steps", unit_scale=True, mininterval=pause) as bar:

            def watch(steps: int, agent: Any) -> None:
                bar.update(steps - bar.n)
                curve.offer(steps, as_policy(agent, env), settings.env_id)

            model = learn.train(problem, settings, seed, watch)
            bar.update(settings.steps - bar.n)
        _save(pack(model, arguments.algo, problem, settings, seed), out, arguments.overwrite)
        result = score(arguments.algo, problem, as_policy(learn.agent_of(model), env))
        steps = model.num_timesteps
        log(steps, result.regret)
    if arguments.json:
        about = {"algo": arguments.algo, "seed": seed, "steps": steps, "out": str(out)}
        print_json({**about, **numbers_of(result), "optimal_risk": optimum, "problem": problem})
    else:
        print(
            f"Trained {arguments.algo} for {steps:,} steps, and saved it in {printable(str(out))}"
        )
        print(f"Risk    {result.risk:.6g} (optimal: {optimum:.6g})")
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
def _regret_log(folder: Path | None) -> Iterator[Callable[[int, float], None]]:
    if folder is None:
        yield lambda steps, regret: None
        return
    if find_spec("tensorboard") is None:
        raise ValueError("--tensorboard needs TensorBoard. Install it: pip install tensorboard.")
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder)) as writer:
        yield lambda steps, regret: writer.add_scalar("regret", regret, steps)
