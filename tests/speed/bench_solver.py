"""The oracle and the scoring tools, against steps of CartPole-v1 in the same run."""

import subprocess
import sys
import tracemalloc
from functools import partial

import numpy as np

from age_env import Problem
from baselines.heuristics import HEURISTICS
from baselines.oracle import solve
from baselines.scoring import evaluate, simulate, step_regret
from tests.reference import menu_of
from tests.speed.bench_environments import SINGLE_STEPS, single_job
from tests.speed.timing import Row, best_times

QUERIES = 50_000
FIRST_CALL = "import age_env, baselines.oracle as o; o.solve(age_env.Problem())"


def peak_megabytes(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure():
    problem = Problem()
    oracle, policy = solve(problem), HEURISTICS["certainty_equivalent"](problem)
    random = np.random.default_rng(0)
    c = problem.prior_c + random.integers(0, 20, QUERIES)
    b = problem.prior_b + c * random.lognormal(0, 2, QUERIES)
    cartpole, default, patient, first, scoring, risks, action_risks = best_times(
        single_job("CartPole-v1"),
        partial(solve, problem),
        partial(solve, Problem(discount_rate=0.001)),
        partial(subprocess.run, [sys.executable, "-c", FIRST_CALL], check=True),
        partial(evaluate, problem, policy),
        partial(oracle.risk, b, c),
        partial(oracle.action_risk, b, c, 0.45 * (b / c) ** 0.25),
    )
    step = cartpole / SINGLE_STEPS

    def in_steps(seconds):
        return f"{float(f'{seconds / step:.3g}'):,.0f} CartPole steps ({seconds:.2g} s)"

    yield Row("`solve(Problem())`", in_steps(default), "50,000 steps", default < 50_000 * step)
    ratio = patient / default
    yield Row("The same at `discount_rate=0.001`", f"{ratio:.2f}× its time", "5×", ratio < 5)
    yield Row("The first solve in a new process, with imports", in_steps(first))
    for name, job in (("1e-6", partial(solve, problem)), ("1e-9", partial(solve, problem, 1e-9))):
        peak = peak_megabytes(job)
        yield Row(f"Peak memory of a solve at {name}", f"{peak:.0f} MB", "300 MB", peak < 300)
    yield Row("`evaluate` of `certainty_equivalent`", in_steps(scoring))
    for name, seconds in (("risk", risks), ("action_risk", action_risks)):
        rate = f"{QUERIES * step / seconds:.1f}× CartPole's rate ({QUERIES / seconds / 1e3:.0f}k/s)"
        yield Row(f"`oracle.{name}` queries", rate)

    for kind, memory in (("normalized", False), ("memory", True)):
        small, large = best_times(
            *(partial(solve, problem, menu=menu_of(n, memory)) for n in (32, 1024)), repeats=3
        )
        work, most = f"`solve` on the {kind} id's menu of 32", 330_000
        yield Row(work, in_steps(small), f"{most:,} steps", small < most * step)
        yield Row("The same on 1,024", f"{large / small:.1f}× its time", "4×", large < 4 * small)
    menu = menu_of(32, memory=True)
    ages = menu.round(problem, b, c, random.lognormal(-0.8, 0.5, QUERIES) * (b / c) ** 0.25)
    (seconds,) = best_times(partial(step_regret, problem, b, c, ages, menu=menu), repeats=3)
    rate = QUERIES * step / seconds
    yield Row("`step_regret` on that of 32", f"{rate:.1f}× CartPole's rate", "0.3×", rate > 0.3)

    few, many = best_times(
        *(partial(simulate, problem, policy, n) for n in (10**4, 10**5)), repeats=1
    )
    yield Row("`simulate`, 10,000 episodes of `certainty_equivalent`", in_steps(few))
    yield Row("The same, 100,000 episodes", f"{many / few:.1f}× its time", "12×", many < 12 * few)
    brief = Problem(discount_rate=2.0)
    small, large = (
        peak_megabytes(partial(simulate, brief, lambda b, c, t: 0.5, n)) for n in (10**5, 10**6)
    )
    each = (large - small) / 0.9
    yield Row("Memory of `simulate` for each episode", f"{each:.0f} bytes", "64 bytes", each < 64)
