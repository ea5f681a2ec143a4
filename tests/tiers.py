"""A sweep over many costly cases runs a few in `make test`, and the rest in `make test-slow`."""

import pytest


def quick_every(step, cases):
    """The first case and every `step`th after it stay quick. A tuple holds several parameters."""
    return [
        pytest.param(*_values(case), marks=[pytest.mark.slow] * bool(index % step))
        for index, case in enumerate(cases)
    ]


def _values(case):
    return case if isinstance(case, tuple) else (case,)
