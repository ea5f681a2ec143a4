"""The picture of the advice: what each age costs, and how well the model fits the log."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from baselines._output.figures import literal, new_figure, save_figure
from baselines._output.text import printable
from baselines.advice import Advice
from baselines.advice._costs import predicted_survival
from baselines.advice._from_log import amount
from baselines.advice._logs import FailureLog
from baselines.advice._records import checked_records

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_STEPS = 2000


def plot_advice(log: FailureLog, advice: Advice, path: Path) -> None:
    figure, (cost, survival) = new_figure(1, 2, panel=(5.2, 4.2))
    _draw_cost(cost, advice)
    _draw_survival(survival, log, advice)
    unit = log.unit or f"unit of '{literal(printable(log.columns['time'][:40]))}'"
    cost.set_xlabel(f"Replacement age of the next part ({unit})")
    survival.set_xlabel(f"Age ({unit})")
    for axes in (cost, survival):
        axes.locator_params(axis="x", nbins=6)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    save_figure(figure, path)


def _draw_cost(axes: "Axes", advice: Advice) -> None:
    low, high = advice.good_ages
    marks = [age for age in (advice.age, low, high) if math.isfinite(age)]
    end = 1.5 * max(advice.typical_life, *marks[:2])
    if math.isfinite(high):
        end = min(end, 4 * high)
    ages = np.linspace(advice.problem.effective_min_age, max(end, 1.1 * max(marks)), 300)
    risks = advice.oracle.action_risk(advice.b, advice.c, ages)
    axes.plot(ages, risks, label="This age once, then the best ages")
    unplanned = float(advice.oracle.action_risk(advice.b, advice.c, math.inf))
    axes.axhline(
        unplanned, color="0.4", linestyle=":", label="Run to failure once, then the best ages"
    )
    axes.axvspan(low, min(high, ages[-1]), color="C2", alpha=0.15, label="Good ages")
    if math.isfinite(advice.age):
        axes.plot(advice.age, advice.risk, "o", color="C3", label=f"Best: {amount(advice.age)}")
    axes.set(title="Cost against the age", ylabel="Expected discounted cost", xlim=(0, ages[-1]))
    axes.ticklabel_format(axis="y", useOffset=False)


def _draw_survival(axes: "Axes", log: FailureLog, advice: Advice) -> None:
    records = checked_records(log.times, log.failed, log.counts, log.entry_ages)
    oldest = records.times.max(initial=0)
    ages = np.linspace(0, max(1.05 * oldest, 1.5 * advice.typical_life), 400)
    if records.times.size:
        failures, shares = records.kaplan_meier()
        drawn = np.linspace(0, len(failures) - 1, min(len(failures), _MOST_STEPS), dtype=int)
        failures, shares = failures[drawn], np.r_[1, shares[drawn]]
        # With no part watched from new, the log shows survival from the first entry onwards.
        first = records.entry_ages.min()
        shares = shares * predicted_survival(advice.problem, first)
        axes.step(
            np.r_[first, failures, oldest],
            np.r_[shares, shares[-1]],
            where="post",
            color="0.2",
            label="The log (Kaplan-Meier)",
        )
    label = f"Predicted, with shape {advice.problem.shape:g}"
    axes.plot(ages, predicted_survival(advice.problem, ages), color="C1", label=label)
    axes.set(title="Survival", ylabel="Share still working", xlim=(0, ages[-1]), ylim=(0, 1.03))
