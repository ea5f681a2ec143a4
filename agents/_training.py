"""Stored pickles of `SavedAgent` and `VecEnvAdapter` name these modules."""

import sys

from agents._runs import saved
from agents.sb3 import _vec_env

sys.modules[f"{__name__}.saved"] = saved
sys.modules[f"{__name__}.vec_env"] = _vec_env
