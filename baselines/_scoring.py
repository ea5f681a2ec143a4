"""Stored specs and pickles of `RecordRegret` and `as_policy` name these two modules."""

import sys

from baselines.scoring import _policies, _recording

sys.modules[f"{__name__}.policies"] = _policies
sys.modules[f"{__name__}.recording"] = _recording
