"""`age-dp advise` on long logs: seconds for a million rows, and linear growth."""

import contextlib
import io
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

from baselines._cli.main import main
from baselines.advice._logs import read_log
from tests.speed.timing import Row, best_times

FLAGS = "--shape 3 --typical-life 5000 --planned-cost 1 --failure-cost 10 --discount-rate 1e-5"


def write_log(path, rows):
    random = np.random.default_rng(0)
    lives, stops = 5000 * random.weibull(3, rows), random.uniform(0, 9000, rows)
    parts = zip(np.minimum(lives, stops).tolist(), (lives <= stops).tolist(), strict=True)
    lines = (f"P{index},{time:.2f},{failed:d}\n" for index, (time, failed) in enumerate(parts))
    path.write_text("part,hours,failed\n" + "".join(lines))
    return path


def write_dated_log(path, rows):
    random = np.random.default_rng(0)
    fitted = np.datetime64("1990-01-01T00:00") + random.integers(0, 10**7, rows)
    removed = fitted + (1440 * 5000 * random.weibull(3, rows)).astype(int)
    pairs = zip(fitted.astype(str).tolist(), removed.astype(str).tolist(), strict=True)
    lines = (f"P{index},{start},{end},F\n" for index, (start, end) in enumerate(pairs))
    path.write_text("part,fitted,removed,status\n" + "".join(lines))
    return path


def advise(path):
    with contextlib.redirect_stdout(io.StringIO()):
        assert main(["advise", str(path), *FLAGS.split()]) == 0


def peak_bytes(path):
    tracemalloc.start()
    read_log(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def measure():
    with tempfile.TemporaryDirectory() as folder:
        short, long = (write_log(Path(folder, f"{rows}.csv"), rows) for rows in (10**5, 10**6))
        jobs = partial(read_log, short), partial(read_log, long), partial(advise, long)
        short_time, long_time, whole = best_times(*jobs, repeats=3)
        dated = write_dated_log(Path(folder, "dated.csv"), 10**6)
        (dated_time,) = best_times(partial(read_log, dated), repeats=1)
        short_peak, long_peak = peak_bytes(short), peak_bytes(long)
    slower, larger = long_time / short_time, long_peak / short_peak
    yield Row("Advice from a million rows of CSV", f"{whole:.1f} s", "5 s or less", whole <= 5)
    yield Row("Reading a million pairs of dates and times", f"{dated_time:.1f} s")
    yield Row("Time to read 10 times the rows", f"{slower:.1f}x", "15x or less", slower <= 15)
    yield Row(
        "Memory to read 10 times the rows",
        f"{larger:.1f}x ({long_peak / 1e6:.0f} MB)",
        "12x or less",
        larger <= 12,
    )
