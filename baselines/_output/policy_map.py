"""A policy as a map over the belief."""

from collections.abc import Callable
from typing import Any

import numpy as np

from age_env import Problem
from age_env._shared import Floats
from baselines._bellman.region import Region
from baselines._bellman.scaled import ScaledProblem
from baselines._output.policy_table import belief_mesh

_FAILURES = np.arange(13.0)
_NEVER_COLOUR = "0.8"


def draw_policy(
    axes: Any,
    problem: Problem,
    age: Callable[[Floats, Floats], Floats],
    marked: tuple[str, Callable[[Floats, Floats], Any]] | None = None,
) -> None:
    """Colour the beliefs that episodes reach by age. `marked` names a region to hatch."""
    from matplotlib.patches import Patch

    scaled, life = ScaledProblem.of(problem), problem.typical_life
    # Far enough that items outlast the discount, where the age is infinite.
    edges = np.geomspace(0.3, max(5, 5 * problem.shape / (problem.discount_rate * life)), 241)
    lives = np.sqrt(edges[1:] * edges[:-1])
    b, c = belief_mesh(problem, lives, _FAILURES)
    reached = scaled.z(b, c) >= Region.reached_from(*scaled.prior).floor(c)
    ratio = np.full(b.shape, np.nan)
    ratio[reached] = age(b[reached], c[reached])
    ratio /= lives * life

    mesh = edges * life, np.append(_FAILURES, _FAILURES[-1] + 1) - 0.5
    never = np.ma.masked_where(~np.isinf(ratio), np.ones(b.shape))
    axes.pcolormesh(*mesh, never, cmap="gray", vmin=0, vmax=1 / float(_NEVER_COLOUR))
    if np.isfinite(ratio).any():
        colours = axes.pcolormesh(*mesh, np.ma.masked_invalid(ratio), cmap="viridis")
        axes.figure.colorbar(colours, ax=axes, label="age / typical life")
    keys = [Patch(color=_NEVER_COLOUR, label="age ∞: run to failure")]
    if marked is not None:
        inside = np.zeros(b.shape, bool)
        inside[reached] = marked[1](b[reached], c[reached])
        for failures, row in zip(_FAILURES, inside, strict=True):
            band = failures - 0.5, failures + 0.5
            axes.fill_between(lives * life, *band, where=row, fc="none", ec="w", hatch="//", lw=0)
        keys.append(Patch(fc="tab:purple", ec="w", hatch="//", label=marked[0]))
    keys += axes.plot(life, 0, "o", color="tab:red", label="prior")
    axes.set(xscale="log", xlabel="typical life under the belief", ylabel="failures so far")
    axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=len(keys))
