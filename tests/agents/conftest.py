from functools import cache

import pytest

from baselines._shared import baseline_scores


@cache
def _one_heuristic(problem, menu):
    return baseline_scores(problem, ["myopic"], menu)


@pytest.fixture
def one_heuristic(monkeypatch):
    """Tables get `myopic` alone, since scoring every heuristic takes seconds for each problem."""
    for module in ("agents._tracks.track", "agents._tracks.family", "agents._cli.compare"):
        monkeypatch.setattr(
            f"{module}.baseline_scores", lambda it, _, menu: list(_one_heuristic(it, menu))
        )
