"""Old names, until their users have moved to `agents._tracks`."""

from typing import Any

from age_env._shared import core
from agents._tracks import CONTROL, TRACKS, Track, track_named  # noqa: F401

_track: Any = Track
_track.hides_belief = property(lambda self: self.env_id == core.MEMORY)
_track.draws_problems = property(lambda self: self.env_id == core.FAMILY)
_track.is_offline = property(lambda self: self.name == "offline")
_track.problems = lambda self, name: self.scenario(name).problems
_track.training_problem = lambda self, name: self.scenario(name).problem
