"""The diagnosis of a saved agent: where it loses, and how far its critic is from the truth.

`critics` says what each critic estimates, `gap` compares it, and `words` tells the result.
"""

import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from age_env import Problem
from age_env._shared import whole_number
from agents._records.saved import SavedAgent, origin_of
from agents._tracks.track import VeiledTrack
from baselines._shared import AccuracyWarning, NeedsPlay, NeedsSimulate, visits_of
from baselines.scoring import Diagnosis, as_policy, diagnose

if TYPE_CHECKING:
    from agents._diagnosis.gap import CriticGap

_MOST_ROWS = 4096


@dataclass(frozen=True)
class Findings:
    """If there is no `critic`, `no_critic` says why."""

    diagnosis: Diagnosis
    critic: "CriticGap | None" = None
    no_critic: str | None = None


def examine(saved: SavedAgent, problem: Problem, episodes: int, seed: int) -> Findings:
    # Imported here so that other commands do not wait for PyTorch.
    from agents._diagnosis.critics import critic_of
    from agents._diagnosis.gap import critic_gap

    track, scenario, learner = origin_of(saved.description, problem)
    rows = min(whole_number("episodes", episodes, least=2, most=10**6), _MOST_ROWS)
    env: Any = track.make_env(scenario, rows, learner.env_id)
    found = diagnose(saved.agent, env, episodes, seed)
    if isinstance(track, VeiledTrack):
        why = "this agent acts on a memory or on a whole plant, so its true values are not known"
        return Findings(found, no_critic=why)
    if saved.problem not in (None, problem):
        return Findings(found, no_critic="it estimates the risks of the problem it was trained on")
    try:
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # the gap has it
            policy, visits = as_policy(saved.agent, env), visits_of(found)
            critic, codec = critic_of(saved, problem), env.unwrapped._describe().codec
            return Findings(found, critic_gap(critic, policy, codec, visits.b, visits.c, seed))
    except (NeedsPlay, NeedsSimulate) as refusal:
        cause = re.split("[,.]", str(refusal))[0]
        return Findings(found, no_critic=f"there are no exact values, since {cause}")
