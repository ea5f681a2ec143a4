"""Stored specs and pickles of `RecordRegret`, `as_policy` and scores name these modules."""

import sys

from baselines.scoring import _as_policy, _evaluation, _recording, _tally

sys.modules[f"{__name__}.evaluation"] = _evaluation
sys.modules[f"{__name__}.policies"] = _as_policy
sys.modules[f"{__name__}.recording"] = _recording
sys.modules[f"{__name__}.simulation"] = _tally
