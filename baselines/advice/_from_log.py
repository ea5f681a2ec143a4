"""The advice from a log that has been read, and its JSON form."""

import warnings
from dataclasses import fields, replace
from typing import Any

from baselines.advice import Advice, advise
from baselines.advice._logs import FailureLog

_READING = (
    "rows",
    "columns",
    "unused_columns",
    "failed_values",
    "survived_values",
    "unit",
    "notes",
)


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
    return results | {"log": {name: getattr(log, name) for name in _READING}}
