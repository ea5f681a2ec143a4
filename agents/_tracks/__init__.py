"""The benchmark's tracks, one file each. `track` says what a track is. None needs PyTorch.

A change to a published track, or to its agents' settings, needs a new version of the protocol.
"""

from agents._learners import Learner
from agents._tracks import (
    control,
    discrete,
    explore,
    family,
    long,
    memory,
    meta,
    offline,
    raw,
    scale,
)
from agents._tracks.scenario import Ladder, Scenario
from agents._tracks.track import Track, mean_score

__all__ = [
    "CONTROL",
    "TRACKS",
    "Ladder",
    "Scenario",
    "Track",
    "learner_named",
    "mean_score",
    "track_named",
]

CONTROL = control.TRACK
TRACKS: dict[str, Track] = {
    each.TRACK.name: each.TRACK
    for each in (control, explore, memory, family, raw, long, offline, scale, discrete, meta)
}


def track_named(name: str) -> Track:
    if not isinstance(name, str) or name not in TRACKS:
        raise ValueError(f"unknown track {name!r}. Choose from {', '.join(TRACKS)}.")
    return TRACKS[name]


def learner_named(algo: str, steps: int | None = None, track: str = "control") -> Learner:
    """A track's built-in agent, perhaps with another budget."""
    home = track_named(track)
    if algo not in home.agents:
        others = " or ".join(name for name, each in TRACKS.items() if algo in each.agents)
        choices = f"Choose from {', '.join(home.agents)}"
        raise ValueError(
            f"{algo} cannot run on the {track} track. {choices}, or pass the track {others}."
            if others
            else f"unknown algorithm {algo!r}. {choices}."
        )
    learner = home.agents[algo]
    return learner if steps is None else learner.tuned({"steps": home.check_steps(steps)})
