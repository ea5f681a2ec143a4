"""Stored pickles of `Results` name this module."""

import sys

from agents.benchmark import _results

sys.modules[f"{__name__}.store"] = _results
