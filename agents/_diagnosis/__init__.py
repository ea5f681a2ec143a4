"""The diagnosis of a saved agent: where it loses, and how far its critic is from the truth.

`critics` says what each critic estimates, `gap` compares it, and `words` tells the result.
"""

import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

from age_env import Problem
from age_env._shared import whole_number
from agents._learners import codec_of
from agents._records.saved import SavedAgent, origin_of
from agents._tracks.track import VeiledTrack
from agents._tracks.true_values import ValueErrors, value_errors
from baselines._shared import AccuracyWarning, NeedsPlay, NeedsSimulate, visits_of
from baselines.scoring import Diagnosis, as_policy, diagnose

if TYPE_CHECKING:
    from agents._diagnosis.gap import CriticGap

_MOST_ROWS = 4096
_MOST_TRACED = 500  # episodes, since each step needs the true value of every action


@dataclass(frozen=True)
class Findings:
    """A Q-learner has `values` in place of a `critic`. With neither, `no_critic` says why."""

    diagnosis: Diagnosis
    critic: "CriticGap | None" = None
    no_critic: str | None = None
    values: ValueErrors | None = None


def examine(saved: SavedAgent, problem: Problem, episodes: int, seed: int) -> Findings:
    # Imported here so that other commands do not wait for PyTorch.
    from agents._diagnosis.critics import critic_of, q_values_of
    from agents._diagnosis.gap import critic_gap

    track, scenario, learner = origin_of(saved.description, problem)
    rows = min(whole_number("episodes", episodes, least=2, most=10**6), _MOST_ROWS)
    env = track.make_env(scenario, rows, learner.env_id)
    found = diagnose(saved.agent, env, episodes, seed)
    if isinstance(track, VeiledTrack):
        why = "this agent acts on a memory or on a whole plant, so its true values are not known"
        return Findings(found, no_critic=why)
    if saved.problem not in (None, problem):
        return Findings(found, no_critic="it estimates the risks of the problem it was trained on")
    if q_values := q_values_of(saved, problem):
        return Findings(
            found, values=value_errors(q_values, env, min(episodes, _MOST_TRACED), seed)
        )
    if (codec := codec_of(env)).menu is not None:
        why = "it is trained on random choices from a menu, whose true values are not known exactly"
        return Findings(found, no_critic=why)
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # the gap has it
            policy, visits = as_policy(saved.agent, env), visits_of(found)
            critic = critic_of(saved, problem)
            return Findings(found, critic_gap(critic, policy, codec, visits.b, visits.c, seed))
    except (NeedsPlay, NeedsSimulate) as refusal:
        cause = re.split("[,.]", str(refusal))[0]
        return Findings(found, no_critic=f"there are no exact values, since {cause}")
