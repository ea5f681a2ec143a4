"""The plant's three dials, as a layer of pure functions over the core's step, on any view.

The core's `State` holds the machines along its last axis, and a `Ledger` holds what the plant adds.
A machine that has ended is stepped with the others, since that is quicker than leaving it out. Its
state and its outcome mean nothing, and neither reaches the agent.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from age_env._checks import whole_number
from age_env._core import Outcome
from age_env._limits import MAX_COUNT
from age_env._ops import Floats, Mask, Ops, Values
from age_env._pickles import ByValue

DISTRACTOR_STD = 0.5
_LIMITS = {"machines": (1, 4096), "distractors": (0, 16_384), "pay_every": (1, MAX_COUNT)}


@dataclass(frozen=True)
class Dials(ByValue, kind="age_env:Dials"):
    """A plant has m such machines, and three dials that make learning harder.

    Each machine has a hidden rate and a random end of its own. A step runs one part in every
    machine that has not ended. The machines do not interact, so the least risk is the same at any
    setting of the dials.

    Action:
        One for each machine, in a Box of shape (m,) or a MultiDiscrete. That of a machine that has
        ended is ignored, even if it is NaN.

    Observation:
        Each machine shows its own numbers and then 1, or zeros once it has ended. Then come d
        distractors, drawn afresh from N(0, 0.5**2) at each reset and step. If d > 0, the whole
        vector of w numbers is multiplied by the matrix
        sqrt(2 / w) * cos(pi * (i + 1/2) * (j + 1/2) / w), which is its own inverse.

    Reward:
        The mean of the machines' rewards, in which a machine that has ended has 0. It is held
        back, and the sum is paid on steps p, 2p, ... and on the last step. A batch also pays when
        `max_episode_steps` cuts an episode short. A `TimeLimit` wrapper loses what is owed then,
        unless its limit is a multiple of p.

    End:
        Terminated when the last machine has ended.

    Info:
        Only `rate`, on the last step, with one entry for each machine. A cost, duration, failure
        or discount would undo the dials.

    Arguments:
        machines: m, from 1 to 4,096. The default is 1.
        distractors: d, from 0 to 16,384. The default is 0.
        pay_every: p, from 1 to 1,000,000,000. The default is 1.
    """

    machines: int = 1
    distractors: int = 0
    pay_every: int = 1

    def __post_init__(self) -> None:
        for name, (least, most) in _LIMITS.items():
            value = whole_number(name, getattr(self, name), least=least, most=most)
            object.__setattr__(self, name, value)

    def bounds(self, of_a_machine: Floats) -> Floats:
        """The least and the greatest observation, as two rows."""
        bounds = np.tile(np.column_stack([of_a_machine, (0, 1)]), self.machines)
        if not self.distractors:
            return bounds
        # Mixing keeps a vector's length, and no entry is larger than that.
        width = bounds.shape[1] + self.distractors
        return np.outer((-1.0, 1.0), np.full(width, np.abs(bounds).max() * math.sqrt(width)))

    def decode(self, observations: Floats) -> tuple[Floats, Mask]:
        """What each machine shows, (n, m, d), and which of them run, (n, m)."""
        if self.distractors:
            observations = mix(observations)[:, : -self.distractors]
        shown = observations.reshape(len(observations), self.machines, -1)
        return shown[..., :-1], shown[..., -1] > 0.5


class Ledger(NamedTuple):
    """What a plant keeps beside its machines' states."""

    running: Values  # for each machine, whether its episode goes on
    owed: Values  # the reward that has been held back
    steps: Values  # in this episode


def settle(
    dials: Dials, ledger: Ledger, outcome: Outcome, step_limit: Values, ops: Ops
) -> tuple[Ledger, Values, Values]:
    """Enter a step of the machines. Returns the ledger, the reward and whether the plant ended."""
    running, owed, steps = ledger
    owed = owed + ops.total(outcome.reward * running) / dials.machines
    running, steps = running & ops.logical_not(outcome.terminated), steps + 1
    over = ops.logical_not(ops.any(running))
    due = (steps % dials.pay_every == 0) | (steps >= step_limit) | over
    return Ledger(running, ops.where(due, 0.0, owed), steps), ops.where(due, owed, 0.0), over


def show(features: tuple[Values, ...], running: Values, dtype: np.dtype, xp: ModuleType) -> Values:
    """Each machine's numbers in turn. `xp` is `numpy` or `jax.numpy`."""
    shown = running.astype(dtype)
    # Adding 0 turns -0.0 into 0.0, whose sign would still tell of a machine that has ended.
    columns = [xp.asarray(feature, dtype) * shown + 0 for feature in features]
    return xp.stack([*columns, shown], axis=-1).reshape(*running.shape[:-1], -1)


def distract(
    shown: Values, normals: Values, mix: Callable[[Values], Values], xp: ModuleType
) -> Values:
    """The observation of a plant that has distractors, from a standard normal number for each."""
    return mix(xp.concatenate([shown, DISTRACTOR_STD * normals], axis=-1))


def mix(vectors: NDArray[np.floating]) -> Floats:
    """The orthonormal DCT-IV along the last axis, which is its own inverse."""
    from scipy.fft import dct  # here, so that importing age_env does not wait for SciPy

    return dct(vectors, type=4, norm="ortho")
