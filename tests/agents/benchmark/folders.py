"""Results with made-up regrets, in memory or in a folder."""

import json

from agents._runs.tracks import TRACKS
from agents.benchmark import Results, read_results
from agents.benchmark._results import PUBLISHED, place, run_name


def runs_of(agent, first_seed=0, **regrets):
    score = {"agent": agent, "error": 0.0, "steps": 1, "method": "evaluate", "curve": []}
    score["settings"] = {}
    return [
        {**score, "scenario": scenario, "seed": seed, "regret": float(regret)}
        for scenario, values in regrets.items()
        for seed, regret in enumerate(values, first_seed)
    ]


def in_memory(*runs, track="control", rules=False):
    baselines = read_results("published", track).baselines if rules else {}
    return Results(1, False, [run for each in runs for run in each], baselines, track)


def write(folder, *runs, track="control", **changes):
    """Published files, with these runs' fields and `changes` in place of their own."""
    for run in (run for each in runs for run in each):
        where = place(TRACKS[track], run["scenario"])
        (folder / where).mkdir(parents=True, exist_ok=True)
        for name in ("benchmark.json", f"{where}/baselines.json"):
            (folder / name).write_bytes((PUBLISHED / name).read_bytes())
        template = json.loads(min((PUBLISHED / where).glob("*-0.json")).read_text())
        path = folder / where / f"{run_name(run['agent'], run['seed'])}.json"
        least_risk = template["risk"] / (1 + template["regret"])
        agreeing = {"risk": least_risk * (1 + run["regret"]), "regrets": [run["regret"]]}
        path.write_text(json.dumps(template | agreeing | run | changes))
    return folder
