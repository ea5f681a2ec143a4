"""`solve_horizon` with twenty spares."""

import time
import tracemalloc

from age_env import Problem
from baselines.horizon import solve_horizon
from tests.speed.timing import Row


def measure():
    start = time.perf_counter()
    solution = solve_horizon(Problem(), horizon=10, spares=20)
    seconds = time.perf_counter() - start
    # A second solve, since tracing slows it.
    tracemalloc.start()
    solve_horizon(Problem(), horizon=10, spares=20)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    yield Row(
        "`solve_horizon`, 20 spares for 10 typical lives",
        f"{seconds:.0f} s, {megabytes:.0f} MB, estimated error {solution.error:.0e}",
        "60 s, 1 GB, 1e-3",
        met=seconds < 60 and megabytes < 1000 and solution.error <= 1e-3,
    )
