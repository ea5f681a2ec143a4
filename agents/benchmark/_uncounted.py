"""Notices steps in environments that an agent made itself, which no budget covers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from age_env._shared import CodecEnv, CodecVectorEnv


@contextmanager
def watching_for_uncounted(notice: Callable[[], None]) -> Iterator[None]:
    """Call `notice` at each such step. It patches the classes, so it is for a run's own process."""
    originals: dict[Any, Any] = {kind: kind.step for kind in (CodecEnv, CodecVectorEnv)}
    for kind, step in originals.items():
        kind.step = _watched(step, notice)
    try:
        yield
    finally:
        for kind, step in originals.items():
            kind.step = step


def _watched(step: Any, notice: Callable[[], None]) -> Any:
    @wraps(step)
    def watched(env: Any, *args: Any, **kwargs: Any) -> Any:
        # `Task.make_env` gives an environment a `step` of its own, which counts.
        if "step" not in vars(env):
            notice()
        return step(env, *args, **kwargs)

    return watched
