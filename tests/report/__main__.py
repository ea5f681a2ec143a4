"""The evidence in docs/report.md: `python -m tests.report [SAMPLES]`. It takes some minutes."""

import sys

import numpy as np
from tabulate import tabulate

from baselines.stagewise._sequences import keep_the_age
from tests.report.claims import Trial, minimax_gap, share_of_truncation_bound
from tests.report.sample import problems


def measure(problem):
    trial, rate = Trial(problem), 3 * problem.prior_c / problem.prior_b
    beliefs = list(trial.learn(rate, 1000))
    early, late = trial.errors(rate, *beliefs[9]), trial.errors(rate, *beliefs[-1])
    far = trial.errors(rate, *trial.after_exposure(rate, 1e6))
    upper, policy = trial.approach(keep_the_age)
    lower = trial.lower_approach()
    outside = trial.outside_bracket()
    return {
        "Lemma 3: error of the belief, stage 10": early[0],
        "Lemma 3: stage 1,000": late[0],
        "Lemma 3: stage 1,000 over stage 10": late[0] / early[0],
        "Theorem 1: excess risk, stage 10": early[1],
        "Theorem 1: stage 1,000": late[1],
        "Theorem 1: after a million failures": far[1],
        "Lemma 5: R_1N below R": trial.lemma_5_fails(),
        "Lemma 5: N that brings R_1N within 0.1%": len(upper) + 1,
        "W_1N: N that brings it within 0.1%": len(lower) + 1,
        "W_1N: largest fall": -np.diff(lower, axis=0).min(),
        "W_1N: largest excess over R": lower.max() - 1,
        "Theorem 2: regret at N = 2": trial.regret(trial.policy(trial.tables[0])),
        "Theorem 2: regret once R_1N is within 0.1%": trial.regret(policy),
        "Section 3.2: a_1N rises after N = 2": trial.ages_rise(),
        "Section 3.2: a_11 above a_1N": trial.first_age_is_longer(),
        "Theorem 3 fails": bool(outside[0]),
        "Conjecture I fails": trial.future_rises(),
        "Conjecture II fails": bool(outside[1:].any()),
        "Theorem 4: share of the bound used": max(
            share_of_truncation_bound(problem, *case) for case in [(0.9, 1), (0.01, 1), (0.1, 3)]
        ),
        "Appendix I: gain of the best age": minimax_gap(problem)[0],
    }


results = {}
for name, problem in problems(int(sys.argv[1]) if sys.argv[1:] else 24).items():
    results[name] = measure(problem)
    print(name, *(f"{value:.3g}" for value in results[name].values()), file=sys.stderr)
rows = []
for claim, first in results["default"].items():
    values = {name: result[claim] for name, result in results.items()}
    if isinstance(first, bool):
        rows.append([claim, f"{sum(values.values())} of {len(values)} problems"])
    else:
        worst = max(values, key=values.get)
        median = np.median(list(values.values()))
        rows.append([claim, f"median {median:.4g}, most {values[worst]:.4g} ({worst})"])
print(tabulate(rows, ["Measurement", "Result"], tablefmt="github"))
