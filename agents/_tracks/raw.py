"""The `raw` track: the report's MDP as it stands, whose inputs span many orders of magnitude."""

from dataclasses import replace

from age_env._shared import ids
from agents._tracks import explore
from agents._tracks.scenario import named
from agents._tracks.track import Track

STEPS = 4_000_000

TRACK = Track(
    name="raw",
    tests="Badly scaled inputs",
    env_id=ids.RAW,
    columns=named("default", "vague"),
    steps=STEPS,
    agents={"ppo": replace(explore.PPO, steps=STEPS, env_id=ids.RAW)},
)
