"""The published agent `linear`: the random search of own_agent.py, under the name of its rows.

age-rl benchmark --agent examples/linear.py --out runs/linear --track explore
"""

from own_agent import train

__all__ = ["train"]
