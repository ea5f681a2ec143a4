"""The door for `baselines` and `agents`: all that may be used there beyond the public names."""

from age_env import _core as core
from age_env._base import DrawStart
from age_env._checks import (
    finite_number,
    non_negative_number,
    numbers,
    positive_number,
    require_within,
    whole_number,
)
from age_env._codecs import Codec, RawCodec
from age_env._fleet import fleet_transition
from age_env._horizon import DEFAULT_DOWNTIME_COST, TerminalLoss
from age_env._limits import DEFAULT_TAIL, MAX_ITEMS, end_time
from age_env._ops import ARRAYS, Floats, Indices, Mask, spread, take_rows
from age_env._pickles import ByValue, Retired, alias
from age_env._plant import PLANT, RUNG_IDS, RUNGS, Dials
from age_env._plant_envs import PlantCodec
from age_env._problem import (
    FAMILY_RANGES,
    PROBLEM_FIELDS,
    Problems,
    choose_problem,
    require_discounting,
    require_problem,
)
from age_env._single import CodecEnv
from age_env._tape import Decision, Taped
from age_env._vector import AgeReplacementVectorEnv, CodecVectorEnv
from age_env._watch import Counted, excused, notice, noticed, watching
