"""The commands and the oracle as a user reaches them, so that tests outlast a move of the code."""

from functools import cache
from importlib.metadata import entry_points

from baselines.oracle import solve


@cache
def oracle_of(problem, menu=None):
    return solve(problem, menu=menu)


def age_dp(words):
    return _installed("age-dp")(words)


def age_rl(words):
    return _installed("age-rl")(words)


@cache
def _installed(command):
    return entry_points(group="console_scripts")[command].load()
