"""The door for `baselines` and `agents`: all that may be used there beyond the public names."""

from age_env import _core as core
from age_env import _ids as ids
from age_env._checks import (
    finite_number,
    non_negative_number,
    numbers,
    positive_number,
    require_within,
    whole_number,
)
from age_env._codec import Choices, Codec
from age_env._extensions.fleet import fleet_transition
from age_env._extensions.horizon import DEFAULT_DOWNTIME_COST, TerminalLoss
from age_env._family import FAMILY_RANGES
from age_env._gymnasium.base import Info, Shape, Starts
from age_env._gymnasium.batch import BatchEnv
from age_env._gymnasium.scored import Description, ScoredEnv
from age_env._limits import DEFAULT_TAIL, MAX_ITEMS, end_time
from age_env._ops import ARRAYS, Floats, Indices, Mask, Values, spread, take_rows
from age_env._pickles import ByValue, Retired, alias
from age_env._plant import Dials
from age_env._problem import (
    PROBLEM_FIELDS,
    Problems,
    choose_problem,
    require_discounting,
    require_problem,
    whole_failures,
)
from age_env._tape import Decision, Taped
from age_env._views import RAW_VIEW, Menu, View, checked_menu
from age_env._watch import ReportsSteps, excused, notice, noticed, watching
