"""Stored specs and pickles of `RecordRegret` and `as_policy` name these two modules."""

import sys

from baselines.scoring import _as_policy, _recording

sys.modules[f"{__name__}.policies"] = _as_policy
sys.modules[f"{__name__}.recording"] = _recording
