"""The protocol. A change here or to `ALGORITHMS` needs a new PROTOCOL_VERSION."""

from types import MappingProxyType

from agents._runs.settings import ALGORITHMS

PROTOCOL_VERSION = 1
SCENARIO_NAMES = ("default", "informed", "vague", "cheap_failure", "costly_failure", "patient")
SEEDS = (0, 1, 2, 3, 4)
STEP_BUDGETS = MappingProxyType({name: settings.steps for name, settings in ALGORITHMS.items()})
OWN_AGENT_STEPS = 2_000_000

# These variants run on one scenario, unless they and other scenarios are asked for by name.
VARIANTS = ("ppo_plain", "ppo_raw")
VARIANT_SCENARIOS = ("default",)

QUICK_SCENARIOS = ("default",)
QUICK_ALGORITHMS = ("ppo", "sac", "td3")
QUICK_SEEDS = (0, 1)
QUICK_DIVISOR = 40
