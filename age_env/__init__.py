"""Fox's adaptive age replacement problem as Gymnasium environments."""

from age_env._problem import SCENARIOS, Problem

__all__ = ["SCENARIOS", "Problem"]
