"""A sweep over many costly cases runs a few in `make test`, and the rest in `make test-slow`."""

import pytest


def quick_every(step, cases):
    """The first case and every `step`th after it stay quick. For a test of one parameter."""
    return [
        pytest.param(case, marks=[pytest.mark.slow] * bool(index % step))
        for index, case in enumerate(cases)
    ]
