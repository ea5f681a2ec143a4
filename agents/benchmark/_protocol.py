"""The protocol. A change here, to a track or to an agent's settings needs a new version."""

from types import MappingProxyType

from agents._tracks import CONTROL

PROTOCOL_VERSION = 1
SEEDS = (0, 1, 2, 3, 4)
QUICK_SEEDS = (0, 1)
QUICK_DIVISOR = 40

SCENARIO_NAMES = CONTROL.scenarios
STEP_BUDGETS = MappingProxyType({name: each.steps for name, each in CONTROL.agents.items()})
OWN_AGENT_STEPS = CONTROL.steps
