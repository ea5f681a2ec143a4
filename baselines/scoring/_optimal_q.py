"""The optimal action values of observations, to set beside a network's."""

import numpy as np
from numpy.typing import ArrayLike

from age_env._shared import Codec, Floats
from baselines._policies import shared_oracle
from baselines.scoring._advantage import MOST_VALUES, Advantages
from baselines.scoring._agents import as_array
from baselines.scoring._as_policy import warn_of_wrappers
from baselines.scoring._inside import Bases


def optimal_q(env: object, observations: ArrayLike, actions: ArrayLike | None = None) -> Floats:
    """Q*: the expected return of taking an action once, and acting optimally afterwards.

    It is in the environment's own rewards, so it can be subtracted from a network's output.

    Args:
        env: The environment that gave the observations, single or batched. It is never stepped,
            and its wrappers are not applied. It must keep one problem, and show the belief. For
            any other, `trace` gives the same values.
        observations: One, or an array of them in any shape. Tensors are taken too.
        actions: One for each observation. On a menu you may leave them out, and the result then
            has a last axis with an entry for every action.

    In a plant without `actions`, an axis of machines comes before the last. Its sum at the
    machines' actions is the plant's Q*.
    """
    codec = _codec_of(Bases(env))
    warn_of_wrappers(env, "optimal_q", "Pass the bare environment, and its own observations.")
    seen, space = as_array(observations), codec.spaces()[0]
    if seen.shape[-1:] != space.shape or not np.all((space.low <= seen) & (seen <= space.high)):
        raise ValueError(
            f"observations must lie in the environment's observation space, with a last axis of "
            f"length {space.shape[0]}, got an array of shape {seen.shape}. Check also for NaN."
        )
    shown, running = codec.machines_in(seen.reshape(-1, *space.shape).astype(float))
    b, c, t = codec.view.beliefs(codec.problem, shown[running], None).T
    pace = 0 if codec.view.ends_at_random else codec.problem.discount_rate
    weights = np.exp(-pace * t) / codec.choices.machines

    if actions is not None:
        chosen, values = as_array(actions), np.zeros(running.shape)
        if chosen.size != running.size:
            raise ValueError(
                f"actions have the shape {chosen.shape}, and observations {seen.shape}. Pass one "
                "action for each observation."
            )
        ages = codec.ages(chosen.reshape(running.shape)[running], b, c)
        oracle = shared_oracle(codec.problem, codec.menu)
        values[running] = -weights * oracle.action_risk(b, c, ages)
        return values.sum(axis=1).reshape(seen.shape[:-1])[()]
    if codec.menu is None:
        raise ValueError(
            "this environment's actions are continuous, so they cannot all be listed. Pass the "
            "actions to value, or make the environment with actions=n."
        )
    if running.size * codec.menu.size > MOST_VALUES:
        raise ValueError(f"that is over {MOST_VALUES:,} values. Pass fewer observations.")
    table = np.zeros((*running.shape, codec.menu.size))
    risks = Advantages(codec.problem, menu=codec.menu).action_risks(b, c)
    table[running] = -weights[:, None] * risks
    return table.reshape(*seen.shape[:-1], *table.shape[1 if codec.choices.dials else 2 :])


def _codec_of(bases: Bases) -> Codec:
    codec, problems = bases.codec(), bases.problems()
    dials = [each.codec.choices.dials for each in bases.described()]
    if not codec.view.shows_belief:
        missing = "the belief"
    elif any(each and each.pay_every > 1 for each in dials):
        missing = "the reward that is held back"
    elif len(problems) != 1:
        missing = "the whole problem, which differs between episodes"
    else:
        return codec
    raise ValueError(
        f"an observation of this environment does not show {missing}, so it does not determine "
        'Q*. Use trace(agent, env)["optimal_q"], which has it for every step on a menu.'
    )
