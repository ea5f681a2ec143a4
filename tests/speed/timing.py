"""What the benchmarks share. Each bench_*.py has `measure()`, which yields rows."""

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Row:
    work: str
    measured: str
    required: str = ""
    met: bool = True


def best_times(*jobs, repeats=5, clock=time.perf_counter):
    """The least seconds that each job took. They take turns, so noise hits them alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(repeats):
        for index, job in enumerate(jobs):
            start = clock()
            job()
            best[index] = min(best[index], clock() - start)
    return best
