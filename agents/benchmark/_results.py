"""The layout of a folder of results, and reading one.

benchmark.json               the protocol's version, and whether the runs are quick ones
SCENARIO/baselines.json      the heuristics' scores and the optimal ages
SCENARIO/AGENT-SEED.json     one finished run
SCENARIO/AGENT-SEED.log      why a run failed, until it succeeds
weights/SCENARIO/AGENT-SEED  a built-in agent's final weights, which reading never opens

That is the control track. For any other, SCENARIO is TRACK/SCENARIO. A scenario that a user made
has a folder like any other, such as `default[discount_rate=0.03]`. For an agent with settings in
its name, such as `mine[lr=0.001]`, see `run_name`; the first line of its log is that name.
"""

import hashlib
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from statistics import fmean

import numpy as np

from age_env import Problem
from age_env._shared import ByValue, Floats
from agents._measure import Scorer
from agents._records.files import damaged, problem_in, read_record
from agents._records.formats import (
    FAILURES,
    LIVES,
    LONGEST_ROW,
    Ages,
    Baselines,
    Manifest,
    Record,
    Run,
    is_name,
    is_row,
)
from agents._tracks import CONTROL, TRACKS, Scenario, Track, track_named
from agents.benchmark._likeness import require_alike
from baselines._shared import ages_of, optimum
from baselines.scoring import Policy

MANIFEST = "benchmark.json"
PUBLISHED = Path(__file__).with_name("_published")
FIRST_TUNING_SEED = 100
TUNING = " (tuning)"
REGRET = "regret"  # the metric of a learning curve
_FIX = "Restore it, or delete it and run age-rl benchmark again to make it anew."


def place(track: Track, scenario: str) -> str:
    """Where in a results folder a scenario's files are."""
    return scenario if track.name == CONTROL.name else f"{track.name}/{scenario}"


def run_name(row: str, seed: int) -> str:
    """The stem of a run's files. The hash keeps rows apart where file names ignore case."""
    if not is_name(row):
        digest = hashlib.sha256(row.encode()).hexdigest()[:8]
        row = re.sub(r"[^\w.=-]+", "_", row, flags=re.ASCII)[:80] + digest
    return f"{row}-{seed}"


def row_of(run: Record) -> str:
    """The row of a table that a run belongs to. Tuning runs never share one with the others."""
    return f"{run['agent']}{TUNING}" if is_tuning(run) else str(run["agent"])


def is_tuning(run: Record) -> bool:
    return bool(run["seed"] >= FIRST_TUNING_SEED)


def agent_of(row: str) -> str:
    """A row's name without its settings."""
    return row.removesuffix(TUNING).partition("[")[0]


def curve_of(run: Record) -> list[Record]:
    """A run's regret by step, ending in its final score."""
    earlier = sorted(run["curve"], key=lambda point: point["steps"])
    # Older releases stored no error or no method. A point over many problems is always sampled.
    method = "play" if len(run.get("regrets", ())) > 1 else run["method"]
    return [
        {key: point.get(key) for key in ("steps", "regret", "error")}
        | {"method": point.get("method", method)}
        for point in [*(point for point in earlier if point["steps"] < run["steps"]), run]
    ]


def typical_lives(problem: Problem) -> Floats:
    """A row for each of FAILURES, in typical lives of the prior. b never falls below prior_b."""
    least = (problem.prior_c / (problem.prior_c + np.array(FAILURES))) ** (1 / problem.shape)
    return np.geomspace(np.maximum(least, 0.5), 5.0, LIVES, axis=1)


def sample_ages(problem: Problem, policy: Policy) -> Ages:
    """The ages at `typical_lives`, at t = 0, to five digits."""
    c = np.repeat(problem.prior_c + np.array(FAILURES), LIVES)
    b = problem.prior_b * c / problem.prior_c * typical_lives(problem).ravel() ** problem.shape
    ages = np.maximum(ages_of(policy, b, c, np.zeros(len(b))), problem.effective_min_age)
    return [[float(f"{age:.5g}") for age in row] for row in ages.reshape(-1, LIVES)]


# How far a stored regret may be from what its risk gives: twenty times the solver's tolerance.
_ROUNDING = 2e-5
# No agent beats the optimum. A regret may be below zero by this much, and by four of its errors.
_BELOW_ZERO = 1e-3


@dataclass(frozen=True)
class Results(ByValue, kind="agents.benchmark:Results"):
    """What `read_results` returns: one track's results. The dicts hold the files' content.

    Attributes:
        protocol: The version of the protocol.
        quick: Whether these are the short runs of `--quick`.
        runs: One dict for each finished run, tuning runs included.
        baselines: For each scenario, the heuristics' scores and the optimal ages.
        track: The track's name.
        failed: The `scenario`, `agent` and `seed` of each run that failed and has not since worked.
    """

    protocol: int
    quick: bool
    runs: list[Record]
    baselines: dict[str, Record]
    track: str = CONTROL.name
    failed: list[Record] = field(default_factory=list)

    def scores(self, agent: str, scenarios: Sequence[str] | None = None) -> Floats:
        """One row's regrets as a runs × scenarios array, which is the form that rliable takes.

        Regrets are fractions, and lower is better. Runs are in the order of their seeds.

        Args:
            agent: A row of the table, such as "ppo", "mine[lr=0.001]" or "mine (tuning)". A
                heuristic counts as one run.
            scenarios: The columns. By default, those that the agent ran, in the table's order. If
                it ran some of the protocol's, those made with `--env` are left out.
        """
        rows = rows_of(self)
        if agent not in rows:
            raise ValueError(f"the {self.track} track has no row {agent!r}. {choose_from(rows)}")
        row = rows[agent]
        scenarios = poolable(self, list(row)) if scenarios is None else list(scenarios)
        if not scenarios or any(name not in row for name in scenarios):
            raise ValueError(f"scenarios must be a list of some that {agent} ran: {list(row)}.")
        seeds = {name: [each.get("seed") for each in row[name]] for name in scenarios}
        if any(these != seeds[scenarios[0]] for these in seeds.values()):
            raise ValueError(
                f"{agent} has other seeds on some scenarios than on others: {seeds}. "
                "Run the missing ones, or pass scenarios that have the same."
            )
        return np.array([[each["regret"] for each in row[name]] for name in scenarios], float).T

    def curves(self) -> list[Record]:
        """Every point of every run's curves, as a list of dicts that `pandas.DataFrame` takes.

        Each dict has `agent`, `scenario`, `seed`, `steps`, `metric`, `value` and `error`. The
        metric "regret" is the learning curve, which ends in the run's final score. The other
        metrics are those that the run passed to `task.log`. Their `error` is None, and so is a
        `value` that was not finite. Tuning runs are included: their seeds are 100 and up.
        """
        return [
            {key: run[key] for key in ("agent", "scenario", "seed")}
            | {"steps": steps, "metric": metric, "value": value, "error": error}
            for run in self.runs
            for metric in dict.fromkeys([REGRET, *run.get("metrics", ())])
            for steps, value, error in points_of(run, metric)
        ]

    def _load(self, data: Record, version: int) -> None:
        vars(self).update({"failed": [], **data})  # The first release's pickles lack it.


def points_of(run: Record, metric: str) -> list[tuple[float, float | None, float | None]]:
    """The steps, the value and the error of each point of a metric."""
    if metric == REGRET:
        return [(point["steps"], point["regret"], point["error"]) for point in curve_of(run)]
    logged = run.get("metrics", {}).get(metric, ())
    return [
        (steps, value if value is None or abs(value) < 1e300 else None, None)
        for steps, value in logged
    ]


def read_results(
    folder: str | Path, track: str | None = None, ignore: Collection[str] = ()
) -> Results:
    """Read a folder that `age-rl benchmark` or `open_run` wrote. Nothing is unpickled.

    The runs of one row must have the same settings (but for the seed), source and files. If they
    do not, a `ValueError` says what differs.

    Args:
        folder: The folder, or the word "published" for the runs that ship with age-env.
        track: By default control, or else the folder's only track.
        ignore: The names of settings or files in which the runs of one row may differ, such as
            `["log_dir"]`.
    """
    folder = folder_named(folder)
    results = read_folder(folder, track)
    ignore = [ignore] if isinstance(ignore, str) else ignore
    require_like_rows(results, lambda run: str(folder / file_of(results.track, run)), ignore)
    return results


def require_like_rows(
    results: Results, path_of: Callable[[Record], str], ignore: Collection[str]
) -> None:
    for row, runs in runs_by_row(results.runs).items():
        require_alike(row, runs, path_of, ignore)


def runs_by_row(runs: Iterable[Record]) -> dict[str, list[Record]]:
    rows = defaultdict(list)
    for run in runs:
        rows[row_of(run)].append(run)
    return dict(rows)


def file_of(track: str, run: Record) -> str:
    return f"{place(TRACKS[track], run['scenario'])}/{run_name(run['agent'], run['seed'])}.json"


def read_folder(folder: Path, track: str | None = None) -> Results:
    """Each file is checked by itself. Whether the runs of a row are alike is left open."""
    if not (folder / MANIFEST).is_file():
        raise ValueError(
            f"{folder} has no {MANIFEST}. Pass a folder that age-rl benchmark wrote, "
            "or the word published."
        )
    manifest = read_record(folder / MANIFEST, Manifest, "Restore it.")
    if track is None:
        track, *others = held = tracks_in(folder)
        if others and track != CONTROL.name:
            raise ValueError(f"{folder} holds the tracks {', '.join(held)}. Pass one as track.")
    results = Results(manifest["protocol"], manifest["quick"], [], {}, track)
    home = track_named(track)
    for name in _scenario_folders(folder, home):
        path = folder / place(home, name)
        _read_scenario(path, home, _scenario_at(path, home), results)
    return results


def folder_named(name: str | Path) -> Path:
    if name != "published":
        return Path(name)
    if not Path(name, MANIFEST).is_file():
        return PUBLISHED
    warnings.warn(
        "reading your folder ./published. Rename it to reach the runs that ship with age-env.",
        stacklevel=3,
    )
    return Path(name)


def tracks_in(folder: Path) -> list[str]:
    held = [name for name, track in TRACKS.items() if _scenario_folders(folder, track)]
    return held or [CONTROL.name]


def _scenario_folders(folder: Path, track: Track) -> list[str]:
    """The track's own scenarios that have a folder, and then those that a user made."""
    home = folder / place(track, "")
    names = sorted(path.name for path in home.iterdir() if path.is_dir()) if home.is_dir() else []
    made = [n for n in names if n.endswith("]") and n.partition("[")[0] in track.scenarios]
    return [name for name in track.scenarios if name in names] + made


def _scenario_at(folder: Path, track: Track) -> Scenario:
    fix = "Give the folder its name back, or move it away."
    try:
        scenario = track.scenario(folder.name)
    except ValueError as error:
        raise ValueError(f"{folder} is not named after a scenario: {error} {fix}") from None
    if scenario.name != folder.name:
        raise ValueError(f"{folder} should be called {scenario.name}. {fix}")
    return scenario


def _read_scenario(folder: Path, track: Track, scenario: Scenario, results: Results) -> None:
    scores: list[tuple[Path, Record]] = []
    # The heuristics come first, so that damage to their optimum is not blamed on a run.
    for path in sorted(folder.glob("[!.]*.json"), key=lambda p: (p.stem != "baselines", p.name)):
        if path.stem == "baselines":
            record = read_record(path, Baselines, _FIX)
            results.baselines[scenario.name] = record
            scores += [(path, score) for score in record["scores"]]
        else:
            record = read_record(path, Run, _FIX)
            if path.stem != run_name(record["agent"], record["seed"]):
                raise damaged(path, "it holds another run than its name says", _FIX)
            results.runs.append(record)
            scores.append((path, record))
        problem = None if record["problem"] is None else problem_in(record, path, _FIX)
        if (record["scenario"], problem) != (scenario.name, scenario.problem):
            raise damaged(path, f"its problem is not the scenario {scenario.name}", _FIX)
        if record.get("track", CONTROL.name) != track.name:
            raise damaged(path, f"it is not from the {track.name} track", _FIX)
    if scores:
        least_risk = _least_risk(track, scenario, [score for _, score in scores])
    for path, score in scores:
        if fault := _contradiction(score, least_risk, len(scenario.problems)):
            raise damaged(path, fault, _FIX)
    results.failed.extend(_failed_runs(folder, scenario.name))


def _least_risk(track: Track, scenario: Scenario, scores: list[Record]) -> float:
    """The optimal risk, as a mean over the scenario's problems. Solving is the last resort."""
    for score in [*scores, *_published_heuristics(track.name, scenario.name).values()]:
        if score["method"] == "solve" and score["risk"] > 0:
            return float(score["risk"])
    menu = Scorer(track, scenario).menu
    return fmean(optimum(problem, menu) for problem in scenario.problems)


def _contradiction(score: Record, least_risk: float, problems: int) -> str | None:
    """How a score's numbers contradict each other or the optimum, if they do."""
    regret, regrets = score["regret"], score.get("regrets", [score["regret"]])
    if "regrets" in score and len(regrets) != problems:
        return "regrets does not have one number a problem"
    # Over many problems, this is a mean of their regrets with weights that are not stored.
    implied = score["risk"] / least_risk - 1
    slack = _ROUNDING * (1 + abs(regret))
    lowest, highest = (regret, regret) if problems == 1 else (min(regrets), max(regrets))
    if len(regrets) == problems and not lowest - slack <= implied <= highest + slack:
        return f"its regret of {regret:.4%} contradicts its risk, which gives {implied:.4%}"
    if not math.isclose(fmean(regrets), regret, abs_tol=slack):
        return f"its regret of {regret:.4%} is not the mean of its regrets, {fmean(regrets):.4%}"
    if score["method"] != "bound":
        each_problem = [{"regret": each, "error": score["error"]} for each in regrets]
        for point in [*each_problem, *score.get("curve", ())]:
            if point["regret"] < -_BELOW_ZERO - 4 * (point.get("error") or 0):
                return f"it has a regret of {point['regret']:.4%}, and nothing beats the optimum"
    return None


def _failed_runs(folder: Path, scenario: str) -> Iterator[Record]:
    for path in sorted(folder.glob("*-*.log")):
        agent, _, seed = path.stem.rpartition("-")
        if not seed.isdecimal() or path.with_suffix(".json").exists():
            continue
        with path.open(encoding="utf-8", errors="replace") as log:
            named = log.readline(LONGEST_ROW + 1).rstrip("\n")
        if is_row(named) and run_name(named, int(seed)) == path.stem:
            agent = named
        if is_row(agent):
            yield {"scenario": scenario, "agent": agent, "seed": int(seed)}


# A row's scores on each scenario: an agent's runs by seed, or a heuristic's one score.
Row = dict[str, list[Record]]


def rows_of(results: Results) -> dict[str, Row]:
    """The built-in agents, the others, the tuning runs, and the heuristics from the best down."""
    rows = agent_rows(results, results.runs)
    agents = set(rows)
    for scenario in scenarios_in(results):
        for heuristic in heuristics_on(results, scenario):
            if heuristic["name"] not in agents:
                rows.setdefault(heuristic["name"], {})[scenario] = [heuristic]
    return rows


def agent_rows(results: Results, runs: Iterable[Record]) -> dict[str, Row]:
    """Some of the results' runs, in the order of the table's rows and columns."""
    ours, scenarios = list(TRACKS[results.track].agents), scenarios_in(results)

    def order(run: Record) -> tuple[bool, int, list[float | str], int, int]:
        name = agent_of(run["agent"])
        # So that width=8 comes before width=16.
        parts = re.split(r"(\d+\.?\d*(?:e[-+]?\d+)?)", run["agent"])
        by_value = [float(part) if index % 2 else part for index, part in enumerate(parts)]
        rank = ours.index(name) if name in ours else len(ours)
        return is_tuning(run), rank, by_value, scenarios.index(run["scenario"]), run["seed"]

    rows: dict[str, Row] = {}
    for run in sorted(runs, key=order):
        rows.setdefault(row_of(run), {}).setdefault(run["scenario"], []).append(run)
    return rows


def is_heuristic(row: Row) -> bool:
    return "seed" not in next(iter(row.values()))[0]


def scenarios_in(results: Results) -> list[str]:
    """The track's own in its order, and then those that a user made, by their values."""
    track = TRACKS[results.track]
    found = {run["scenario"] for run in results.runs + results.failed} | set(results.baselines)
    made = sorted(
        map(track.scenario, found.difference(track.scenarios)),
        key=lambda each: (each.origin, list(each.changes), list(each.changes.values())),
    )
    return [name for name in track.scenarios if name in found] + [each.name for each in made]


def poolable(results: Results, scenarios: list[str]) -> list[str]:
    """The protocol's among these, or else all: a user's scenario is never pooled with ours."""
    return [name for name in scenarios if name in TRACKS[results.track].scenarios] or scenarios


def heuristics_on(results: Results, scenario: str) -> list[Record]:
    """From the best to the worst. A scenario that a user made has only those in their folder."""
    if scenario not in results.baselines:
        return []
    floor = TRACKS[results.track].floor
    scores = {score["name"]: score for score in results.baselines[scenario]["scores"]}
    # Older folders lack control's floor, and the regrets on each of the family's problems.
    for name, published in _published_heuristics(results.track, scenario).items():
        if name in scores or name == floor:
            scores[name] = published | scores.get(name, {})
    heuristics = (score for score in scores.values() if score["method"] not in ("solve", "bound"))
    return sorted(heuristics, key=lambda score: score["regret"])


def floor_on(results: Results, scenario: str) -> Record | None:
    floor = TRACKS[results.track].floor
    return next((each for each in heuristics_on(results, scenario) if each["name"] == floor), None)


@cache
def _published_heuristics(track: str, scenario: str) -> dict[str, Record]:
    path = PUBLISHED / place(TRACKS[track], scenario) / "baselines.json"
    if scenario not in TRACKS[track].scenarios or not path.is_file():
        return {}
    scores = read_record(path, Baselines, "Reinstall age-env.")["scores"]
    return {score["name"]: score for score in scores}


def choose_from(rows: Iterable[str]) -> str:
    return f"Choose from {', '.join(dict.fromkeys(rows))}."
