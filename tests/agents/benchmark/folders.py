"""Results with made-up regrets, in memory or in a folder, and what `report` makes of them."""

import json

from agents._tracks import TRACKS
from agents.benchmark import Results, read_results
from agents.benchmark._report import figures
from agents.benchmark._results import PUBLISHED, place, run_name
from baselines._shared import plain_data
from tests.agents.support import age_rl


def new_record(kind, version=1, **content):
    return plain_data({"format": f"age-env {kind}", "format_version": version, **content})


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)


def write_record(path, record):
    put(path, json.dumps(record).encode())


def runs_of(agent, first_seed=0, **regrets):
    score = {"agent": agent, "error": 0.0, "steps": 1, "method": "evaluate"}
    return [
        {**score, "scenario": scenario, "seed": seed, "regret": float(regret)}
        | {"curve": [], "settings": {}}
        for scenario, values in regrets.items()
        for seed, regret in enumerate(values, first_seed)
    ]


def with_curves(agent, steps, *curves, scenario="default"):
    """A run for each curve of regrets, whose last is the final score."""
    runs = runs_of(agent, **{scenario: [curve[-1] for curve in curves]})
    for run, curve in zip(runs, curves, strict=True):
        points = zip(steps, curve, strict=True)
        *earlier, last = ({"steps": n, "regret": regret, "error": 0.0} for n, regret in points)
        run |= last | {"curve": earlier}
    return runs


def in_memory(*runs, track="control", heuristics=False, failed=()):
    baselines = read_results("published", track).baselines if heuristics else {}
    return Results(1, False, [run for each in runs for run in each], baselines, track, [*failed])


def write(folder, *runs, track="control", floor=None, **changes):
    """Write these runs, with `changes` in place of their own fields.

    The heuristics are the published ones or, given the floor's regret, made up too.
    """
    for run in (run for each in runs for run in each):
        scenario = TRACKS[track].scenario(run["scenario"])
        where = place(TRACKS[track], scenario.name)
        if floor is None:
            baselines = json.loads((PUBLISHED / where / "baselines.json").read_text())
        else:
            baselines = _made_up_baselines(TRACKS[track], scenario, floor)
        least_risk = next(s["risk"] for s in baselines["scores"] if s["method"] == "solve")
        record = new_record(
            "run",
            version=4,
            **{key: baselines[key] for key in ("problem", "ages")},
            track=track,
            versions={},
            risk=least_risk * (1 + run["regret"]),
        )
        write_record(folder / "benchmark.json", new_record("benchmark", protocol=1, quick=False))
        write_record(folder / where / "baselines.json", baselines)
        name = run_name(run["agent"], run["seed"])
        write_record(folder / where / f"{name}.json", record | run | changes)
    return folder


def fail(folder, agent, scenario, seeds, track="control"):
    home = folder / place(TRACKS[track], scenario)
    home.mkdir(parents=True, exist_ok=True)
    for seed in seeds:
        (home / f"{run_name(agent, seed)}.log").write_text(f"{agent}\nKeyError")


def _made_up_baselines(track, scenario, floor):
    regrets = {"oracle": 0.0, track.floor: floor, "thompson": 0.25}
    scores = [
        {"name": name, "risk": 20 * (1 + regret), "regret": regret, "error": 0.0}
        | {"method": "evaluate" if regret else "solve"}
        for name, regret in regrets.items()
    ]
    place = {"track": track.name, "scenario": scenario.name, "problem": scenario.problem}
    return new_record("baselines", version=4, **place, scores=scores, ages=None, versions={})


def report(capsys, *argv):
    assert age_rl("report", *argv) == 0
    return capsys.readouterr().out


def drawn_by(monkeypatch, *argv):
    """The figure of --plot, which is not saved."""
    drawn = []
    monkeypatch.setattr(figures, "save_figure", lambda figure, path: drawn.append(figure))
    assert age_rl("report", *argv, "--plot", "x.png") == 0
    return drawn[0]


def legend(figure):
    return {text.get_text() for text in figure.legends[0].get_texts()}
