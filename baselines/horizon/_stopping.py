"""The terminal loss as the solver needs it: by time left, and with its jumps and kinks found."""

from collections.abc import Callable

import numpy as np

from age_env._shared import Floats

# An age that ends this share of the time short of a jump stays short of it in float32.
MARGIN = 2e-7
_WINDOWS = 512
_MOST_BREAKS = 32
_LARGEST = 1e280


class Stopping:
    """Call it with the time left for the loss of stopping then, as seen from that time.

    Attributes:
        breaks: Times left just either side of the largest jumps and kinks. The best age often
            ends on one, so they become nodes.
        most_gain: The size of the most negative loss, or 0.
    """

    def __init__(self, loss: Callable[[Floats], Floats], horizon: float, discount_rate: float):
        self.loss, self.horizon, self._discount_rate = loss, horizon, discount_rate
        found = self._find_breaks()
        # Lopsided, so that the node midway between the two keeps its distance as well.
        self.breaks = np.r_[found - MARGIN * horizon, found + 3 * MARGIN * horizon]
        self.most_gain = max(0.0, -self(np.linspace(0, horizon, _WINDOWS)).min())

    def __call__(self, time_left: Floats) -> Floats:
        time = np.clip(self.horizon - time_left, 0, np.nextafter(self.horizon, 0))
        loss, growth = self.loss(time), np.exp(self._discount_rate * time)
        if (np.abs(loss) > _LARGEST / growth).any():
            raise ValueError(
                f"the loss of stopping, undiscounted, is past the limit of {_LARGEST:g}. "
                "Choose a larger unit of money or a shorter horizon."
            )
        return loss * growth

    def _find_breaks(self) -> Floats:
        """Halve windows towards their roughest part, and keep those that stay rough.

        Each halving shrinks a fourth difference 16 times where the loss is smooth, but only
        twice at a kink, and not at all at a jump.
        """
        width = self.horizon / _WINDOWS
        starts = np.arange(2 * _WINDOWS - 1) * width / 2
        for halving in range(30):
            values = self(starts[:, None] + width * np.linspace(0, 1, 9))
            roughness = np.abs(np.diff(values, 4))[:, ::2]  # of three overlapping halves
            starts = starts + roughness.argmax(axis=1) * width / 4
            width /= 2
            if halving == 0:
                size, first = np.abs(values).max(axis=1), roughness.max(axis=1)
            elif halving == 8:
                last = roughness.max(axis=1)
                rough = np.flatnonzero(last > np.maximum(1e-10 * size, 1e-4 * first))
                starts = starts[rough[np.argsort(-last[rough] / size[rough])]]
                if starts.size == 0:
                    break
        # Overlapping windows find each break more than once.
        close = np.abs(starts[:, None] - starts) < 1e-7 * self.horizon
        inside = np.abs(starts / self.horizon - 0.5) < 0.5 - 1e-7
        return starts[inside & ~np.tril(close, -1).any(axis=1)][:_MOST_BREAKS]
