"""Check the oracle over its range: `python -m tests.range_check [PROBLEMS [MOST_PRIOR_C]]`.

Each problem is solved at the default tolerance and at a tighter one. This is too slow for CI.
"""

import itertools
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tqdm import tqdm

from age_env import Problem
from baselines.heuristics import HEURISTICS, clairvoyant_risk
from baselines.oracle import AccuracyWarning, solve
from baselines.scoring import evaluate

# shape - 1, cost ratio, prior_c, discount_rate × typical life, unit of time, unit of money
LOW = np.array([0.05, 1.2, 0.05, 1e-4, 1e-6, 1e-6])
HIGH = np.array([11, 1000, 1e4, 10, 1e6, 1e6])


def problem_at(wear, ratio, c, pace, life, money):
    shape = 1 + wear
    return Problem(shape, money, ratio * money, pace / life, c * life**shape, c)


def problems(count, most_c=HIGH[2]):
    """The corners, and `count` random problems, with prior_c up to `most_c`."""
    high = np.r_[HIGH[:2], most_c, HIGH[3:]]
    for corner in itertools.product(*zip(LOW[:4], HIGH[:4], strict=True)):
        if corner[2] > most_c:
            continue
        for unit in (1e-6, 1e6):
            yield problem_at(*corner, unit, 1 / unit)
    for point in np.random.default_rng(0).random((count, 6)):
        yield problem_at(*(LOW * (high / LOW) ** point))


def later_beliefs(problem, count=200):
    """Beliefs some failures into an episode, with the rate drawn from the prior."""
    random = np.random.default_rng(1)
    rates = np.maximum(random.gamma(problem.prior_c, size=count), 1e-30) / problem.prior_b
    failures = np.floor(10 ** random.uniform(0, 3, count)) - 1
    exposure = random.gamma(failures + 1) * random.uniform(0.8, 1, count) / rates
    return problem.prior_b + exposure, problem.prior_c + failures


def check(problem):
    prior, later = (problem.prior_b, problem.prior_c), later_beliefs(problem)
    start = time.process_time()
    oracle = solve(problem)
    seconds = time.process_time() - start
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        tight = solve(problem, tolerance=3e-8)
    risk, ages = oracle.risk(*prior), (oracle.age(*prior), tight.age(*prior))
    change = abs(risk / tight.risk(*prior) - 1)
    own = evaluate(problem, oracle)
    heuristic = evaluate(problem, HEURISTICS["certainty_equivalent"](problem))
    return {
        "seconds to solve": (seconds, np.inf),
        "change in risk": (change, 1e-6),
        "change / (.error + 1e-10)": (change / (oracle.error + 1e-10), 1),
        "change in age": (0 if ages[0] == ages[1] else abs(ages[0] / ages[1] - 1), 2e-3),
        "change at later beliefs": (abs(oracle.risk(*later) / tight.risk(*later) - 1).max(), 1e-5),
        "oracle's |regret| / its error": (abs(own.regret) / own.error, 1),
        "error of evaluate": (heuristic.error / (1 + heuristic.regret), 2e-5),
        "heuristic's -regret / its error": (-heuristic.regret / heuristic.error, 1),
        "(clairvoyant / optimal - 1) / .error": (
            (clairvoyant_risk(problem) / risk - 1) / (oracle.error + 1e-10),
            1,
        ),
    }


def judge(problem):
    """The problem's measures, or None if there are none, and those that are out of bounds."""
    with warnings.catch_warnings(action="error"):
        try:
            result = check(problem)
        except (Warning, ValueError) as error:
            return None, {"raised": repr(error)}
    return result, {name: x for name, (x, most) in result.items() if not x <= most}


def main(count=1000, most_c=HIGH[2]):
    chosen, results, faults = list(problems(int(count), most_c)), [], 0
    with ProcessPoolExecutor() as pool:
        judged = tqdm(pool.map(judge, chosen), total=len(chosen), mininterval=10)
        for problem, (result, broken) in zip(chosen, judged, strict=True):
            if result:
                results.append(result)
            if broken:
                faults += 1
                print(problem, broken, flush=True)
    for name in results[0]:
        values = [result[name][0] for result in results]
        print(f"{name}: median {np.median(values):.2g}, worst {max(values):.2g}")
    print(f"{len(results)} problems checked, {faults} faults")
    return faults


if __name__ == "__main__":
    sys.exit(bool(main(*map(float, sys.argv[1:]))))
