"""The table and the plot of ladders: the scale track's, and those made with --env."""

import csv
import re

import numpy as np
import pytest

from agents.benchmark import read_results
from tests.agents.benchmark.folders import drawn_by, fail, legend, report, runs_of, write
from tests.agents.support import refusal, strict_json

FLOOR = 0.04
GOOD, BAD = [0.01, 0.02, 0.09], [0.01, 0.05, 0.09]
MACHINES = ("base", "machines_4", "machines_16", "machines_64")
RATES = {0.1: 0.03, 0.03: 0.06, 0.01: 0.015}  # and the floor at each


def scale(folder, *runs):
    return write(folder, *runs, track="scale", floor=FLOOR)


def climbs(capsys, *argv):
    found = strict_json(capsys, "report", *argv)["ladders"]
    return {(each["policy"], each["dial"]): each for each in found}


@pytest.fixture
def swept(tmp_path):
    for rate, floor in RATES.items():
        runs = runs_of("a", **{f"default[discount_rate={rate}]": GOOD})
        write(tmp_path, runs, track="memory", floor=floor)
    return tmp_path


@pytest.mark.parametrize(
    ("regrets", "highest", "shown", "note"),
    [
        ([GOOD, GOOD, BAD, BAD], 4, "4", None),
        ([GOOD, BAD, BAD, BAD], 1, "1", None),
        ([BAD, BAD, BAD, BAD], None, "none", None),
        ([GOOD, [FLOOR], [], []], 1, "1", None),
        ([GOOD, BAD, GOOD, BAD], 16, "16*", "passes machines_16, but does not pass machines_4."),
        ([GOOD, GOOD, [], GOOD], 64, "64*", "machines_64, but has no result on machines_16."),
    ],
)
def test_the_highest_rung_passed(regrets, highest, shown, note, tmp_path, capsys):
    scale(tmp_path, runs_of("a", **dict(zip(MACHINES, regrets, strict=True))))
    assert climbs(capsys, tmp_path)["a", "machines"]["highest_value"] == highest
    out = report(capsys, tmp_path)
    assert re.search(r"\na .* (\S+)\n", out)[1] == shown
    assert note in out if note else "* a" not in out
    assert "IQM" not in out


def test_a_failed_seed_counts_against_passing(tmp_path, capsys):
    scale(tmp_path, runs_of("a", base=GOOD, machines_4=[0.01] * 3, machines_16=[0.01] * 2))
    fail(tmp_path, "a", "machines_4", [3, 4], "scale")
    fail(tmp_path, "a", "machines_16", [2, 3, 4], "scale")
    fail(tmp_path, "a", "machines_64", [0], "scale")
    climb = climbs(capsys, tmp_path)["a", "machines"]
    assert (climb["highest"], climb["not_passed"]) == ("machines_4", list(MACHINES[2:]))
    assert re.search(r"1\.00! +1\.00! +failed +4\n", report(capsys, tmp_path))


def test_every_format_has_one_table_with_each_agent_on_its_own_ladders(tmp_path, capsys):
    scale(
        tmp_path,
        runs_of("a", base=GOOD, machines_4=BAD, distractors_16=GOOD, pay_every_4=GOOD),
        runs_of("b", base=GOOD, machines_4=GOOD),
    )
    truth = {("a", "machines"): 1, ("a", "distractors"): 16, ("a", "pay_every"): 4}
    truth["b", "machines"] = 4
    assert {key: each["highest_value"] for key, each in climbs(capsys, tmp_path).items()} == truth
    rows = csv.DictReader(report(capsys, tmp_path, "--format", "csv").splitlines())
    assert {(r["policy"], r["dial"]): int(r["highest_value"]) for r in rows if r["dial"]} == truth
    for style, row, rule in (
        ("markdown", r"\| `(.)` .* (\d+) \|", "|:-"),
        ("latex", r"tt\{(.)\} .* (\d+) \\", "toprule"),
    ):
        out = report(capsys, tmp_path, "--format", style)
        assert re.findall(row, out) == [("a", "1"), ("b", "4"), ("a", "16"), ("a", "4")]
        assert out.count(rule) == 1
    assert "distractors" not in report(capsys, tmp_path, "--agents", "b")


def test_the_plot_has_a_panel_a_dial_with_the_spread_and_the_floor(tmp_path, monkeypatch):
    scale(tmp_path, runs_of("a", base=GOOD, machines_16=BAD, pay_every_4=GOOD))
    figure = drawn_by(monkeypatch, tmp_path)
    assert [axes.get_xlabel() for axes in figure.axes] == ["machines", "pay_every"]
    assert legend(figure) == {"a", "the track's floor"}
    (median, floor), bars = figure.axes[0].lines, figure.axes[0].collections[0]
    np.testing.assert_allclose(median.get_ydata(), [2, np.nan, 5, np.nan])
    np.testing.assert_allclose(bars.get_segments()[0], [[0, 1], [0, 9]])
    assert np.nanmax(floor.get_ydata()) == np.nanmin(floor.get_ydata()) == 100 * FLOOR
    assert drawn_by(monkeypatch, tmp_path, "--metric", "regret").axes[0].get_xlabel() == "steps"


def test_a_users_ladder_leads_away_from_the_usual_problem(swept, capsys, monkeypatch):
    climb = climbs(capsys, swept)["a", "discount_rate"]
    assert (climb["highest_value"], climb["gaps"], climb["within"]) == (0.03, [], "default")
    (axes,) = drawn_by(monkeypatch, swept).axes
    assert [text.get_text() for text in axes.get_xticklabels()] == ["0.1", "0.03", "0.01"]
    assert axes.lines[-1].get_ydata()[::2] == pytest.approx([100 * x for x in RATES.values()])


def test_one_value_of_a_dial_is_a_plain_column_and_leaves_the_curves_in_the_plot(
    tmp_path, capsys, monkeypatch
):
    menus = ["default[actions=32]", "vague[actions=32]"]
    runs = runs_of("a", **dict.fromkeys(["default", "vague", *menus], GOOD))
    write(tmp_path, runs, track="memory", floor=FLOOR)
    out = report(capsys, tmp_path)
    headers = [line.split()[5:] for line in out.splitlines() if "Runs" in line]
    assert headers == [["default", "vague", "IQM"], menus]
    assert "rung" not in out
    assert climbs(capsys, tmp_path)["a", "actions"]["highest_value"] == 32
    assert drawn_by(monkeypatch, tmp_path).axes[0].get_xlabel() == "steps"


def test_a_users_scenario_is_never_pooled_with_the_protocols(swept, capsys):
    write(swept, runs_of("a", default=[0.5] * 3), runs_of("b", default=[0.7] * 3), track="memory")
    name = "default[discount_rate=0.03]"
    write(swept, runs_of("b", **{name: [0.001] * 3}), track="memory", floor=RATES[0.03])
    table = strict_json(capsys, "report", swept)["table"]
    assert [c["regret"] for c in table if c["scenario"] == "IQM"][:2] == pytest.approx([0.5, 0.7])
    assert read_results(swept).scores("a").shape == (3, 1)
    found = strict_json(capsys, "versus", "a", "b", swept)
    assert (found["probability"], found["not_pooled"]) == (1, [name])
    assert strict_json(capsys, "versus", "a", "b", swept, "--scenarios", name)["probability"] == 0


def test_a_users_scenario_borrows_no_published_heuristic(swept, capsys):
    for path in swept.glob("memory/*/baselines.json"):
        scores = read_results(swept).baselines[path.parent.name]["scores"]
        path.write_text(path.read_text().replace(f'"{scores[1]["name"]}"', '"other"'))
    assert "memoryless" not in {c["policy"] for c in strict_json(capsys, "report", swept)["table"]}
    assert re.search(r"\na .* unknown\n", report(capsys, swept))


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("default[discount_rate=0.5]", "its problem is not the scenario"),
        ("default[discount_rate=0.10]", "should be called default[discount_rate=0.1]"),
        ("default[colour=1]", "is not named after a scenario"),
    ],
)
def test_a_renamed_folder_is_refused(name, words, swept, capsys):
    (swept / "memory/default[discount_rate=0.1]").rename(swept / "memory" / name)
    assert words in refusal(capsys, "report", swept)
