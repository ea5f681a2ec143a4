"""How far each agent gets on each ladder. It passes a rung if its median is below the floor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from agents._tracks import TRACKS, Ladder
from agents.benchmark._report.statistics import attempts_of, passes
from agents.benchmark._results import Results, scenarios_in


@dataclass(frozen=True)
class Climb:
    """One row of a table on one ladder. The lists hold scenarios, from the foot upward.

    Attributes:
        within: For a ladder made with `--env`, the scenario that it varies.
        highest: The highest scenario that the row passes, or None if it passes none.
        highest_value: The dial's value there.
        unknown: The rungs on which the row has no result, or the folder has no floor.
        gaps: The rungs below `highest` that it has not passed.
    """

    track: str
    policy: str
    dial: str
    within: str | None
    highest: str | None
    highest_value: float | None
    passed: list[str]
    not_passed: list[str]
    unknown: list[str]
    gaps: list[str]


def ladders_in(results: Results) -> list[Ladder]:
    """Those to show. A lone scenario from --env, such as a menu, reads better as a plain column."""
    return [ladder for ladder in _started(results) if len(ladder.rungs) > 1]


def _started(results: Results) -> list[Ladder]:
    """The ladders that some agent has started to climb, each with its rungs from the foot up."""
    tried = {run["scenario"] for run in results.runs + results.failed}
    ladders = TRACKS[results.track].ladders(scenarios_in(results))
    return [_from_the_foot(results, each) for each in ladders if tried & _own_rungs(each)]


def off_the_ladders(results: Results) -> list[str]:
    """The scenarios that are left for an ordinary table."""
    names = scenarios_in(results)
    if not ladders_in(results):
        return names
    tried = {run["scenario"] for run in results.runs + results.failed}
    shown = {name for ladder in ladders_in(results) for name in ladder.rungs.values()}
    return [name for name in names if name in tried - shown]


def climbs_on(results: Results, ladder: Ladder) -> list[Climb]:
    """An agent that ran other ladders is not listed on this one for the foot that they share."""
    above_a_foot = {name for each in _started(results) for name in _own_rungs(each)}
    climbs = []
    for policy, row in attempts_of(results).items():
        rungs = _own_rungs(ladder) if above_a_foot & set(row) else set(ladder.rungs.values())
        if rungs & set(row):
            verdicts = [passes(results, name, row.get(name, [])) for name in ladder.rungs.values()]
            climbs.append(_climb(results.track, policy, ladder, verdicts))
    return climbs


def climbs_in(results: Results) -> list[Climb]:
    return [climb for ladder in _started(results) for climb in climbs_on(results, ladder)]


def _climb(track: str, policy: str, ladder: Ladder, verdicts: Sequence[bool | None]) -> Climb:
    values, names = list(ladder.rungs), list(ladder.rungs.values())
    passed, not_passed, unknown = (
        [name for name, verdict in zip(names, verdicts, strict=True) if verdict is wanted]
        for wanted in (True, False, None)
    )
    top = names.index(passed[-1]) if passed else 0
    return Climb(
        track=track,
        policy=policy,
        dial=ladder.dial,
        within=ladder.within,
        highest=names[top] if passed else None,
        highest_value=values[top] if passed else None,
        passed=passed,
        not_passed=not_passed,
        unknown=unknown,
        gaps=[name for name in names[:top] if name not in passed],
    )


def _own_rungs(ladder: Ladder) -> set[str]:
    """A track's own ladders share their foot."""
    names = list(ladder.rungs.values())
    return set(names[1:] if ladder.within is None else names)


def _from_the_foot(results: Results, ladder: Ladder) -> Ladder:
    """A ladder leads away from the usual problem, so one of ever lower discount rates falls."""
    if ladder.within is None:
        return ladder
    usual = getattr(TRACKS[results.track].scenario(ladder.within).problem, ladder.dial, None)
    if usual is not None and max(ladder.rungs) <= usual:
        return replace(ladder, rungs=dict(sorted(ladder.rungs.items(), reverse=True)))
    return ladder
