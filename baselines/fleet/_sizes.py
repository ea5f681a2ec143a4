"""What sharing data is worth: Fox's rule on fleets of several sizes."""

from pathlib import Path
from typing import TypedDict

from age_env import Problem
from baselines._output.figures import new_figure, save_figure
from baselines.fleet import FoxRule, _checked_episodes

_MOST_SIZES = 20


class _Fleet(TypedDict):
    items: int
    episodes: int
    risk_per_item: float
    stderr_per_item: float


class Study(TypedDict):
    problem: Problem
    policy: str
    seed: int
    clairvoyant_risk_per_item: float
    no_sharing_risk_per_item: float
    fleets: list[_Fleet]


def compare_sizes(problem: Problem, sizes: list[int], episodes: int | None, seed: int) -> Study:
    sizes = sorted(set(sizes))
    if len(sizes) > _MOST_SIZES:
        raise ValueError(f"got {len(sizes)} sizes, past the limit of {_MOST_SIZES}. Pass fewer.")
    for items in sizes:  # refuse the largest before simulating the others
        _checked_episodes(problem, items, episodes, seed)
    rule = FoxRule(problem)
    clairvoyant, no_sharing = rule.bounds(1)
    fleets: list[_Fleet] = [
        {
            "items": result.items,
            "episodes": result.episodes,
            "risk_per_item": result.risk / result.items,
            "stderr_per_item": result.stderr / result.items,
        }
        for result in (rule.simulate(items, episodes, seed) for items in sizes)
    ]
    return {
        "problem": problem,
        "policy": "Fox's rule (a heuristic)",
        "seed": seed,
        "clairvoyant_risk_per_item": clairvoyant,
        "no_sharing_risk_per_item": no_sharing,
        "fleets": fleets,
    }


def plot_sizes(study: Study, path: Path) -> None:
    fleets = study["fleets"]
    figure, (axes,) = new_figure(panel=(6.4, 4.0))
    sizes = [fleet["items"] for fleet in fleets]
    axes.axhline(study["no_sharing_risk_per_item"], color="C3", ls="--", label="sharing no data")
    axes.errorbar(
        sizes,
        [fleet["risk_per_item"] for fleet in fleets],
        [1.96 * fleet["stderr_per_item"] for fleet in fleets],
        fmt="o-",
        markersize=4,
        capsize=3,
        label="Fox's rule (heuristic), 95% interval",
    )
    axes.axhline(
        study["clairvoyant_risk_per_item"], color="C2", ls=":", label="rate known (lower bound)"
    )
    axes.set(xscale="log", xlabel="items in the fleet", ylabel="risk per item")
    axes.set_xticks(sizes, [f"{items:,}" for items in sizes])
    axes.minorticks_off()
    axes.set_title("What sharing data is worth")
    axes.legend(frameon=False)
    save_figure(figure, path)
