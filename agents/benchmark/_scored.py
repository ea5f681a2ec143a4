"""From a trained agent to the records of its run, for built-in agents and users' agents alike."""

import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents._runs.measure import Agent, Curve, Scorer, numbers_of
from agents._runs.records import Record, new_record, package_versions
from agents._tracks import Scenario, Track, mean_score
from agents.benchmark._results import is_name, sample_ages
from baselines._shared import Score, excused_scoring, shared_oracle

_ROOT = Path(__file__).resolve().parents[2]

# From a scenario and the agent's final scores on its problems to more fields of the record.
Notes = Callable[[Scenario, list[Score]], Record]


def baselines_record(track: Track, name: str) -> Record:
    """The heuristics' scores on one scenario, and the optimal ages."""
    scenario = track.scenario(name)
    problem = scenario.problem
    return _record(
        "baselines",
        track,
        scenario,
        {},
        problem=problem,
        scores=track.floors(scenario),
        ages=problem and sample_ages(problem, shared_oracle(problem)),
    )


def scored_records(
    scorer: Scorer,
    others: Sequence[str],
    row: str,
    seed: int,
    agent: Agent,
    steps: int,
    curve: Curve,
    departures: Collection[str] = (),
    notes: Notes = lambda scenario, scores: {},
) -> list[Record]:
    """Score the agent on the scorer's scenario, and then on the `others`. Each gets a record.

    The caller adds "settings" and "cpu_seconds".
    """
    track, records = scorer.track, []
    for scenario in (scorer.scenario, *map(track.scenario, others)):
        here, problem, ages = replace(scorer, scenario=scenario), scenario.problem, None
        with _our_warnings() as doubts, excused_scoring():
            scores = here.scores(row, agent)
            score = mean_score(scores)
            if problem is not None and score.method != "play":
                ages = sample_ages(problem, here.policy(agent))
            noted = notes(scenario, scores)
        additions = noted | {
            "departures": sorted({*departures, *noted.get("departures", ())}),
            "warnings": list(dict.fromkeys([*noted.get("warnings", ()), *doubts])),
            "regrets": [each.regret for each in scores] if ages is None else None,
            "metrics": curve.metrics,
        }
        record = _record(
            "run",
            track,
            scenario,
            {key: value for key, value in additions.items() if value},
            agent=row,
            seed=seed,
            steps=steps,
            **numbers_of(score),
            curve=curve.points if scenario is scorer.scenario else [],
            ages=ages,
            problem=problem,
        )
        records.append(record)
    return records


@contextmanager
def _our_warnings() -> Iterator[list[str]]:
    """Keep what scoring warns of, whatever the agent has silenced. Pass on other warnings."""
    ours: list[str] = []
    show = warnings.showwarning

    def sort(message: Any, category: Any, filename: str, *place: Any) -> None:
        packages = Path(filename).resolve().parents
        if category is not RuntimeWarning and {_ROOT / "agents", _ROOT / "baselines"} & {*packages}:
            ours.append(str(message))
        else:
            show(message, category, filename, *place)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module=r"(agents|baselines)\.")
        warnings.showwarning = sort  # type: ignore[assignment]
        yield ours


def _record(
    kind: str, track: Track, scenario: Scenario, additions: Record, **content: Any
) -> Record:
    """In the least format that can hold it. `additions` are what version 1 has no place for."""
    needs = {
        2: additions,
        3: not is_name(content.get("agent", kind)),
        4: scenario.origin is not None or additions.keys() & {"metrics", "measuring"},
    }
    version = max([track.format_version, *(each for each in needs if needs[each])])
    content = {"scenario": scenario.name, **content, "versions": package_versions()}
    if version == 1:
        return new_record(kind, **content)
    return new_record(kind, version=version, track=track.name, **content, **additions)
