"""The door for `baselines` and `agents`: all that may be used there beyond the public names."""

from age_env._actions import numbers
from age_env._checks import finite_number, non_negative_number, positive_number, whole_number
from age_env._codecs import Codec, RawCodec
from age_env._family_problems import FAMILY_RANGES
from age_env._fleet import fleet_transition
from age_env._limits import MAX_ITEMS, require_within
from age_env._ops import ARRAYS, Floats, Indices, Mask
from age_env._pickles import ByValue, Retired, alias
from age_env._problem import PROBLEM_FIELDS, choose_problem, require_discounting, require_problem
from age_env._single import CodecEnv
from age_env._tape import Decision, Taped
from age_env._terminal_loss import DEFAULT_DOWNTIME_COST, TerminalLoss
from age_env._transition import DEFAULT_TAIL, Items, end_time, transition
from age_env._vector import AgeReplacementVectorEnv, CodecVectorEnv
from age_env._watch import excused, notice, watching
