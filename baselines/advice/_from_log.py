"""The advice from a log that has been read, as JSON and in plain words."""

import math
import textwrap
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from baselines._output.text import printable
from baselines.advice import Advice, advise
from baselines.advice._costs import NEAR, SMALL_SAVING
from baselines.advice._logs import FailureLog
from baselines.advice._logs.log import listed, quoted
from baselines.advice._posterior import LEAST_SHAPE, MOST_SHAPE

_READING = "rows columns unused_columns failed_values survived_values unit notes"
_ROLES = {"time": "times", "event": "outcomes", "censored": "outcomes"}
_ROLES |= {"count": "counts", "entry": "entry ages", "start": "starts", "machine": "machines"}


def advise_from(log: FailureLog, **assumed: Any) -> Advice:
    """`advise`, with the reader's warnings ahead of its own."""
    for message in log.warnings:
        warnings.warn(message, stacklevel=2)
    advice = advise(
        log.times,
        log.failed,
        counts=log.counts,
        entry_ages=log.entry_ages,
        unit=log.unit,
        **assumed,
    )
    return replace(advice, warnings=(*log.warnings, *advice.warnings))


def document(log: FailureLog, advice: Advice) -> dict[str, Any]:
    results = {f.name: getattr(advice, f.name) for f in fields(advice) if f.name != "oracle"}
    return results | {"log": {name: getattr(log, name) for name in _READING.split()}}


def describe(path: Path, log: FailureLog, advice: Advice) -> str:
    unit = f" {log.unit}" if log.unit else ""
    reading, shape = _reading(path, log, advice), _shape(advice, unit)
    action, figures = _action(advice, unit), _figures(advice, unit)
    paragraphs = [reading, action, shape, figures]
    if advice.no_wear_out:
        lead = [
            "The log shows no wear-out. Without wear-out, replacing early never pays: run parts "
            "to failure."
        ]
        proviso = f"What follows holds only if you know that the shape is {advice.problem.shape:g}."
        paragraphs = [lead, reading, shape, [proviso, *action], figures]
    elif advice.shape_interval and advice.shape_interval[0] <= 1:
        lead = [
            "The log shows no clear wear-out, so any gain from replacing early rests on your shape."
        ]
        paragraphs.insert(0, lead)
    return "\n\n".join("\n".join(map(_wrapped, lines)) for lines in paragraphs)


def _wrapped(line: str) -> str:
    return textwrap.fill(
        printable(line), 96, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def amount(value: float, digits: int = 4) -> str:
    """A number to so many digits, without an exponent where one can do without."""
    if not 1e-4 <= value < 1e15:
        return f"{value:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(value))
    text = f"{round(value, decimals):.{max(decimals, 0)}f}"
    # No thousands marks: to half the world, 1,200 is a little over one.
    return text.rstrip("0").rstrip(".") if "." in text else text


def _several(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _reading(path: Path, log: FailureLog, advice: Advice) -> list[str]:
    columns = ", ".join(
        f"{_ROLES.get(role, role)} from {quoted(name)}" for role, name in log.columns.items()
    )
    lines = [
        f"Read {_several(log.rows, 'row')} of {path.name}: "
        f"{_several(advice.failures, 'failure')} and {_several(advice.survivors, 'survivor')}.",
        f"Columns: {columns}.",
    ]
    if log.unused_columns:
        lines[-1] += f" Not used: {listed(log.unused_columns, most=20)}."
    spellings = {"failed": log.failed_values, "survived": log.survived_values}
    if meanings := [f"{listed(cells)} as {word}" for word, cells in spellings.items() if cells]:
        lines.append(f"Took {' and '.join(meanings)}.")
    lines += log.notes
    if not log.unit:
        lines.append(f"Ages below are in the unit of {quoted(log.columns['time'])}.")
    if not advice.failures + advice.survivors:
        lines.append("The log has no parts yet, so the advice rests on your typical life alone.")
    elif not advice.failures:
        lines.append("No part has failed yet, so the advice leans heavily on your typical life.")
    return lines


def _action(advice: Advice, unit: str) -> list[str]:
    low, high = advice.good_ages
    if advice.verdict == "run_to_failure":
        lines = ["Run the next part to failure: planned replacement does not pay for it."]
        if advice.saving >= 5e-5:
            lines.append("It may pay for later parts, when more is known. Ask again then.")
    else:
        lines = [f"Replace the next part at age {amount(advice.age)}{unit}, unless it fails first."]
    if advice.verdict == "flat":
        small = advice.saving < SMALL_SAVING
        upshot = "planned replacement hardly pays" if small else "the exact age matters little"
        lines.append(f"The optimum is very flat: {upshot}.")
    if advice.age <= advice.problem.effective_min_age * (1 + 1e-6):
        lines.append("This is the least age allowed. A lower --min-age may cost less.")
    if math.isfinite(low):
        end = f"to {amount(high, 3)}{unit}" if math.isfinite(high) else f"{unit.strip()} up".strip()
        lines.append(
            f"Any age from {amount(low, 3)} {end} adds at most {NEAR:.0%} to that part's cost."
        )
    if advice.warnings:
        noun = "warnings" if len(advice.warnings) > 1 else "warning"
        lines.append(f"Mind the {noun}: this advice may be wrong.")
    return lines


def _shape(advice: Advice, unit: str) -> list[str]:
    if advice.fitted_shape is None or advice.shape_interval is None:
        return ["Shape that fits the log: unknown, until a part fails younger than the oldest."]
    low, high = advice.shape_interval
    digits = 3 if high > 1.1 * low else 4
    lines = [
        f"Shape that fits the log: {amount(advice.fitted_shape, digits)} "
        f"(95% interval: {amount(low, digits)} to {amount(high, digits)})"
    ]
    if advice.ages_at_shape_interval is None:
        return [*lines, "The best ages at its ends are past the solver's limits."]
    for shape, age in zip((low, high), advice.ages_at_shape_interval, strict=True):
        solved = min(max(shape, LEAST_SHAPE), MOST_SHAPE) if shape > 1 else shape
        limit = ", the solver's limit" if solved != shape else ""
        best = f"{amount(age)}{unit}" if math.isfinite(age) else "none, run to failure"
        lines.append(f"Best age at shape {amount(solved, digits)}{limit}: {best}")
    return lines


def _figures(advice: Advice, unit: str) -> list[str]:
    low, high = advice.typical_life_interval
    digits = 3 if high > 1.1 * low else 5
    saved = amount(advice.run_to_failure_risk - advice.risk, 3)
    saving = f"{saved} ({advice.saving:.2%})" if advice.saving >= 5e-5 else "under 0.01%"
    risk = amount(advice.risk, 6)
    return [
        f"Expected discounted cost of all replacements, from a new part on: {risk}",
        f"The same when every part runs to failure: {amount(advice.run_to_failure_risk, 6)}",
        *([] if advice.no_wear_out else [f"Saving over running to failure: {saving}"]),
        f"Typical life: {amount(advice.typical_life, digits)}{unit} "
        f"(95% credible interval: {amount(low, digits)} to {amount(high, digits)})",
    ]
