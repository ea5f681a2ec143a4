"""From a trained agent to the records of its run, for built-in agents and users' agents alike."""

import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import msgspec

from agents._measure import Agent, Curve, Scorer, numbers_of
from agents._records.files import package_versions
from agents._records.formats import Baselines, Heuristic, Record, Run
from agents._tracks import Scenario, Track, mean_score
from agents.benchmark._results import sample_ages
from baselines._shared import Score, excused_scoring, plain_data, shared_oracle

_ROOT = Path(__file__).resolve().parents[2]

# From a scenario and the agent's final scores on its problems to more fields of the record.
Notes = Callable[[Scenario, list[Score]], Record]


def baselines_record(track: Track, name: str) -> Record:
    """The heuristics' scores on one scenario, and the optimal ages."""
    scenario = track.scenario(name)
    problem, menu = scenario.problem, Scorer(track, scenario).menu
    return Baselines(
        track=track.name,
        scenario=scenario.name,
        problem=plain_data(problem),
        scores=msgspec.convert(plain_data(track.floors(scenario)), list[Heuristic]),
        ages=None if problem is None else sample_ages(problem, shared_oracle(problem, menu)),
        versions=package_versions(),
    ).record()


def scored_runs(
    scorer: Scorer,
    others: Sequence[str],
    row: str,
    seed: int,
    agent: Agent,
    steps: int,
    curve: Curve,
    departures: Collection[str] = (),
    notes: Notes = lambda scenario, scores: {},
) -> list[Run]:
    """Score the agent on the scorer's scenario, and then on the `others`. Each gets a record.

    The caller adds `settings` and `cpu_seconds`.
    """
    track, runs = scorer.track, []
    for scenario in (scorer.scenario, *map(track.scenario, others)):
        here, problem, ages = replace(scorer, scenario=scenario), scenario.problem, None
        with _our_warnings() as doubts, excused_scoring():
            scores = here.scores(row, agent)
            score = mean_score(scores)
            if problem is not None and score.method != "play":
                ages = sample_ages(problem, here.policy(agent))
            noted = notes(scenario, scores)
        noted["departures"] = sorted({*departures, *noted.get("departures", ())})
        noted["warnings"] = list(dict.fromkeys([*noted.get("warnings", ()), *doubts]))
        run = Run(
            track=track.name,
            scenario=scenario.name,
            agent=row,
            seed=seed,
            steps=steps,
            curve=curve.points if scenario is scorer.scenario else [],
            ages=ages,
            problem=plain_data(problem),
            versions=package_versions(),
            regrets=[each.regret for each in scores] if ages is None else [],
            metrics=curve.metrics,
            settings={},
            **numbers_of(score),
            **noted,
        )
        runs.append(run)
    return runs


@contextmanager
def _our_warnings() -> Iterator[list[str]]:
    """Keep what scoring warns of, whatever the agent has silenced. Pass on other warnings."""
    ours: list[str] = []
    show = warnings.showwarning

    def sort(
        message: Warning, category: type[Warning], filename: str, line: int, *_: object
    ) -> None:
        packages = Path(filename).resolve().parents
        if category is not RuntimeWarning and {_ROOT / "agents", _ROOT / "baselines"} & {*packages}:
            ours.append(str(message))
        else:
            show(message, category, filename, line)

    with warnings.catch_warnings():
        warnings.filterwarnings("always", category=UserWarning, module=r"(agents|baselines)\.")
        warnings.showwarning = sort  # type: ignore[assignment]
        yield ours
