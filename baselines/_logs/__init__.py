"""Reads failure logs as people save them, and stops with a message where it would have to guess.

files -> sheets of text cells -> header (which column is which) -> rows -> numbers and outcomes
"""

from baselines._logs.log import FailureLog, Hints
from baselines._logs.reader import read_log

__all__ = ["FailureLog", "Hints", "read_log"]
