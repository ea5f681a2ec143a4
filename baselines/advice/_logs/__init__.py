"""Reads failure logs as people save them, and warns or stops where it would have to guess.

`files` gives sheets of text, `header` finds the names, and `layout` gives a `table` of the data.
`ages`, `parts` and `clocks` give a role to each column whose meaning is plain, `unfit` refuses
what the model cannot take, and `doubts` accounts for all other columns. `reader` runs these steps.
`names`, `numbers`, `dates` and `outcomes` each say what a single cell means.
"""

from baselines.advice._logs.log import FailureLog, Hints
from baselines.advice._logs.reader import read_log

__all__ = ["FailureLog", "Hints", "read_log"]
