"""Reads failure logs as people save them, and stops with a message where it would have to guess.

`files` gives sheets of text cells, `header` and `columns` say which column is which, `layout` gives
the rows of data, and `reader` has `numbers` and `outcomes` turn their cells into arrays.
"""

from baselines.advice._logs.log import FailureLog, Hints
from baselines.advice._logs.reader import read_log

__all__ = ["FailureLog", "Hints", "read_log"]
