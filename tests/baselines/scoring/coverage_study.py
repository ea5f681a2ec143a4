"""How often `play`'s 95% interval holds the exact regret: the table in docs/scoring.md.

Run `python -m tests.baselines.scoring.coverage_study`. It takes a few minutes.
"""

from functools import partial
from itertools import islice

import gymnasium as gym
import numpy as np

from baselines.scoring import play
from tests.baselines.scoring import faults
from tests.baselines.scoring.support import NORMALIZED, PLANT

SEEDS, REGIONS, MACHINES = range(30), 8, 4


def report(name, agent, env, truth):
    errors, stderrs, warned = faults.tried(partial(play, agent, env), truth, SEEDS)
    held = np.abs(errors) < 1.96 * stderrs
    print(
        f"{name:24} regret {truth:8.3%}   held {held.sum():2}   warned {warned.sum():2}   "
        f"neither {np.sum(~held & ~warned):2}   of {len(held)}",
        flush=True,
    )


def main():
    env, late = gym.make_vec(NORMALIZED, 1000), faults.gives_up_after(16)
    sound_regret, late_regret = faults.exact_regret(faults.sound), faults.exact_regret(late)
    report("sound", faults.sound, env, sound_regret)
    report("gives up late", late, env, late_regret)
    for seed, agent, truth in islice(faults.harmed_agents(), REGIONS):
        report(f"region {seed}", agent, env, truth)
    report(
        "gives up on one machine",
        faults.on_one_machine(late, MACHINES),
        gym.make_vec(PLANT, 1000, machines=MACHINES),
        sound_regret + (late_regret - sound_regret) / MACHINES,
    )


if __name__ == "__main__":
    main()
