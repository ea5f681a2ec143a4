"""The problems on which the report's claims are tried: the scenarios, and a seeded sample."""

import numpy as np

from age_env import SCENARIOS, Problem

SEED = 1965


def sampled(index):
    """Log-uniform: shape 1.1 to 8, cost ratio 1.1 to 100, α 0.01 to 2 and c 0.1 to 50."""
    random = np.random.default_rng([SEED, index])
    low, high = np.log([[0.1, 0.1, 0.01, 0.1], [7, 99, 2, 50]])
    wear, surcharge, discount_rate, c = (
        float(f"{value:.2g}") for value in np.exp(random.uniform(low, high))
    )
    return Problem(1 + wear, 1, 1 + surcharge, discount_rate, c, c)


def problems(count):
    return {**SCENARIOS, **{f"sample {index}": sampled(index) for index in range(count)}}
