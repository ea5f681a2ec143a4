"""What Gymnasium's forms keep for a plant: its ledger, its distractors and its observation."""

from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from age_env._ops import Indices, Values, stack
from age_env._pickles import ByValue
from age_env._plant import Dials, Ledger, distract, mix, show


class RunningPlant(ByValue, kind="age_env:RunningPlant"):
    """One plant, or a batch with an axis of plants before that of machines.

    Attributes:
        observation: It is kept, so that looking twice does not draw new distractors.
    """

    _noise: np.random.Generator

    def __init__(self, dials: Dials, plants: tuple[int, ...], blank: NDArray[np.floating]) -> None:
        """As for episodes that are over. `blank` is an observation of one plant."""
        running = np.zeros((*plants, dials.machines), bool)
        self.dials, self.ledger = dials, Ledger(running, np.zeros(plants), np.zeros(plants, int))
        self.observation = np.zeros((*plants, len(blank)), blank.dtype)

    def seed(self, random: np.random.Generator) -> None:
        """Give the distractors a stream without advancing `random`, so that no part changes."""
        if self.dials.distractors:
            self._noise = np.random.default_rng(deepcopy(random).integers(2**63, size=3))

    def look(self, features: tuple[Values, ...]) -> None:
        """Make the observation, from what the machines show."""
        running, dtype = self.ledger.running, self.observation.dtype
        if type(running) is bool:  # a lone machine, which runs on floats
            shown = np.array((*features, 1) if running else [0] * (len(features) + 1), dtype)
        else:
            shown = show(features, running, dtype, np)
        self.observation = self._with_distractors(shown)

    def restart(self, rows: Indices, features: tuple[Values, ...]) -> None:
        """Start these plants of a batch, whose machines show `features`."""
        running, owed, steps = self.ledger
        running[rows], owed[rows], steps[rows] = True, 0.0, 0
        shown = stack((*features, 1), (rows.size, self.dials.machines), self.observation.dtype)
        self.observation[rows] = self._with_distractors(shown.reshape(rows.size, -1))

    def _with_distractors(self, shown: NDArray[np.floating]) -> NDArray[np.floating]:
        if not self.dials.distractors:
            return shown
        shape = (*shown.shape[:-1], self.dials.distractors)
        return distract(shown, self._noise.standard_normal(shape, np.float32), mix, np)

    def _data(self) -> dict[str, Any]:
        return {**vars(self), "ledger": tuple(self.ledger)}

    def _load(self, data: dict[str, Any], version: int) -> None:
        super()._load({**data, "ledger": Ledger(*data["ledger"])}, version)
