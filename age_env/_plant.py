"""The plant's three dials, as a layer of pure functions over the core's step.

Each machine is an episode of the normalized id. The core's `State` holds them along its last axis,
and a `Ledger` holds what the plant adds. The same functions serve one plant, a batch and JAX.
"""

from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

from age_env import _core as core
from age_env._checks import whole_number
from age_env._core import Outcome, Params, State
from age_env._limits import MAX_COUNT
from age_env._ops import Ops, Values

PLANT = "AgeReplacementPlant-v0"
MAX_MACHINES = 4096
MAX_DISTRACTORS = 16_384
DISTRACTOR_STD = 0.5

# The ladders of the track `scale`. Each rung turns one dial on `vague`, and has an id.
RUNGS = {"machines": (4, 16, 64), "distractors": (16, 64, 256), "pay_every": (4, 16, 64)}
RUNG_IDS = {
    f"AgeReplacement{dial.title().replace('_', '')}{value}-v0": {"scenario": "vague", dial: value}
    for dial, values in RUNGS.items()
    for value in values
}


class Dials(NamedTuple):
    machines: int = 1
    distractors: int = 0
    pay_every: int = 1

    @property
    def width(self) -> int:
        """The length of an observation."""
        return 3 * self.machines + self.distractors


def checked_dials(machines: object, distractors: object, pay_every: object) -> Dials:
    return Dials(
        whole_number("machines", machines, most=MAX_MACHINES),
        whole_number("distractors", distractors, least=0, most=MAX_DISTRACTORS),
        whole_number("pay_every", pay_every, most=MAX_COUNT),
    )


class Ledger(NamedTuple):
    """What a plant keeps beside its machines' states."""

    running: Values  # for each machine, whether its episode goes on
    owed: Values  # the reward that has been held back
    steps: Values  # in this episode


def step(
    dials: Dials,
    params: Params,
    state: State,
    ledger: Ledger,
    actions: Values,
    lives: Values,
    step_limit: Values,
    ops: Ops,
) -> tuple[State, Ledger, Values, Outcome]:
    """Run one part in each machine. Returns the plant's reward, and then the machines' outcomes.

    A machine that has ended is stepped with the others, since that is quicker than leaving it out.
    Its state and its outcome mean nothing, and neither reaches the agent.
    """
    state, outcome = core.step(core.NORMALIZED, params, state, actions, lives, ops)
    owed = ledger.owed + (outcome.reward * ledger.running).sum(axis=-1) / dials.machines
    running, steps = ledger.running & ~outcome.terminated, ledger.steps + 1
    due = (steps % dials.pay_every == 0) | (steps >= step_limit) | ~running.any(axis=-1)
    paid, owed = ops.where(due, owed, 0.0), ops.where(due, 0.0, owed)
    return state, Ledger(running, owed, steps), paid, outcome


def is_over(ledger: Ledger) -> Values:
    return ~ledger.running.any(axis=-1)


def show(params: Params, state: State, running: Values, xp: ModuleType, ops: Ops) -> Values:
    """Each machine's three numbers in turn, in float32. `xp` is `numpy` or `jax.numpy`."""
    features = core.observe(core.NORMALIZED, params, state, ops)
    shown = running.astype(xp.float32)
    # Adding 0 turns -0.0 into 0.0, whose sign would still tell of a machine that has ended.
    columns = [feature.astype(xp.float32) * shown + 0 for feature in features]
    return xp.stack([*columns, shown], axis=-1).reshape(*running.shape[:-1], -1)


def distract(
    shown: Values, normals: Values, mix: Callable[[Values], Values], xp: ModuleType
) -> Values:
    """The observation of a plant that has distractors, from what its machines `show`.

    `normals` holds a standard normal number for each distractor, and `mix` is the orthonormal
    DCT-IV along the last axis.
    """
    return mix(xp.concatenate([shown, DISTRACTOR_STD * normals], axis=-1))
