"""--at-steps, --threshold, --metric, --scenarios, --label and the output for a paper."""

import csv
import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agents.benchmark._report import figures
from agents.benchmark._report.display import crossing
from tests.agents.benchmark.folders import (
    drawn_by,
    fail,
    legend,
    report,
    runs_of,
    with_curves,
    write,
)
from tests.agents.support import ROOT, age_rl, refusal, strict_json

STEPS = (1024, 2048, 4096, 8192)
LONG_NAME = "seqppo[memory=lru,steps=250000]"


@pytest.fixture
def race(tmp_path):
    """One agent starts faster, and the other ends better."""
    fast = [[0.1 + n, 0.015 + n, 0.012 + n, 0.01 + n] for n in (0, 1e-4, 2e-4, 3e-4, 4e-4)]
    slow = [[0.5 + n, 0.2 + n, 0.05 + n, 0.001 + n] for n in (0, 1e-4, 2e-4, 3e-4, 4e-4)]
    return write(tmp_path, with_curves("fast", STEPS, *fast), with_curves("slow", STEPS, *slow))


def first_cell(capsys, *argv):
    return strict_json(capsys, "report", *argv)["table"][0]


@pytest.mark.parametrize(
    ("asked", "used", "regret"),
    [(2048, 2048, 0.0152), (2000, 2048, 0.0152), (1900, 1024, 0.1002), ("1e6", 8192, 0.0102)],
)
def test_at_steps_takes_the_last_point_that_was_due(asked, used, regret, race, capsys):
    cell = first_cell(capsys, race, "--at-steps", asked)
    assert (cell["steps"], cell["regret"]) == (used, pytest.approx(regret))
    assert f"The points used: fast at {used:,};" in report(capsys, race, "--at-steps", asked)


def test_a_run_without_a_point_so_early_is_named_and_not_taken_for_a_failure(race, capsys):
    write(race, runs_of("late", default=[0.1]), steps=9000)
    fail(race, "late", "default", [1])
    out = report(capsys, race, "--at-steps", 2000)
    assert "left out: late on default (seed 0)" in out
    assert "failed" not in out
    assert "The first is at 1,024" in refusal(capsys, "report", race, "--at-steps", 100)
    assert "no run of late" in refusal(capsys, "versus", "fast", "late", race, "--at-steps", 2000)


def test_a_released_curve_has_no_error_and_does_not_borrow_the_final_one(capsys):
    flags = ROOT / "tests/released/0.4.0/results", "--track", "long", "--at-steps", 5_000_000
    assert first_cell(capsys, *flags)["error"] is None
    assert "stored without errors" in report(capsys, *flags)


@pytest.mark.parametrize(("early", "final"), [("evaluate", "play"), ("play", "evaluate")])
def test_a_point_is_marked_by_its_own_method(early, final, tmp_path, capsys):
    point = {"steps": 1024, "regret": 0.1, "error": 0.001, "method": early}
    write(tmp_path, runs_of("a", default=[0.01]), steps=2048, method=final, curve=[point])
    assert first_cell(capsys, tmp_path)["method"] == final
    assert first_cell(capsys, tmp_path, "--at-steps", 1024)["method"] == early


def test_a_released_point_over_many_problems_is_sampled_though_the_final_score_is_exact(capsys):
    flags = ROOT / "tests/released/0.4.0/results", "--track", "family"
    assert first_cell(capsys, *flags)["method"] == "evaluate"
    assert first_cell(capsys, *flags, "--at-steps", 2_000_000)["method"] == "play"


@given(st.lists(st.integers(0, 3), min_size=1, max_size=6))
def test_a_crossing_is_the_first_point_from_which_all_are_below(regrets):
    steps = range(1, len(regrets) + 1)
    truth = min((n for n in steps if max(regrets[n - 1 :]) < 2), default=math.inf)
    assert crossing(with_curves("a", steps, regrets)[0], 2).by == truth


def test_threshold_counts_runs_that_never_got_there_or_failed(tmp_path, capsys):
    curves = [0.01] * 4, [0.01, 0.03, 0.01, 0.01], [0.5, 0.01, 0.01, 0.01], [0.01, 0.01, 0.01, 0.02]
    write(tmp_path, with_curves("a", STEPS, *curves))
    fail(tmp_path, "a", "default", [4])
    printed = strict_json(capsys, "report", tmp_path, "--threshold", "2%")
    assert [run["steps_to_threshold"] for run in printed["runs"]] == [1024, 4096, 2048, None]
    assert [printed["table"][0][key] for key in ("steps_to_threshold", "never")] == [4096, 1]
    for style in ("terminal", "markdown", "latex"):
        out = report(capsys, tmp_path, "--threshold", 0.02, "--format", style)
        assert re.search(r"4,096!.*\(1,024 to never\)", out, re.DOTALL)
        assert re.search(r"count as never: \S+ on default \(seed 3\)", out)
        assert re.search(r"sooner: \S+ on default \(seed 0\)", out)
        assert "at 1,024 to 8,192 steps (4 a run)" in out


@pytest.mark.parametrize(
    ("flags", "winner", "words"),
    [
        ("", "slow", "less regret in 100%"),
        ("--at-steps 2000", "fast", "after 2,000 steps"),
        ("--threshold 0.02", "fast", "fewer steps to a regret below 2%"),
        ("--threshold 0.005", "slow", "below 0.5%"),
        ("--threshold 0.0001", None, "cannot tell"),
    ],
)
def test_versus_answers_the_question_that_was_asked(flags, winner, words, race, capsys):
    printed = strict_json(capsys, "versus", "fast", "slow", race, *flags.split())
    assert printed["winner"] == winner
    assert words in printed["sentence"]


@pytest.mark.parametrize("curve", [[0.01] * 4, [0.5, 0.01, 0.01, 0.01]])
def test_points_that_only_fall_a_little_earlier_win_nothing(curve, tmp_path, capsys):
    for name, steps in (("a", [1000, 2000, 4000, 8000]), ("b", STEPS)):
        write(tmp_path, with_curves(name, steps, *[curve] * 5))
    assert strict_json(capsys, "versus", "a", "b", tmp_path, "--threshold", 0.02)["winner"] is None


def test_a_failed_run_loses_even_to_one_that_never_got_there(race, capsys):
    fail(race, "lost", "default", range(5))
    printed = strict_json(capsys, "versus", "lost", "fast", race, "--threshold", 0.0001)
    assert printed["probability"] == 0


def test_a_metric_is_drawn_with_its_median_though_seeds_log_at_other_steps(tmp_path, monkeypatch):
    logs = [[0, 0], [10, -10]], [[0, 2], [5, -3], [10, -8]], [[0, 50], [10, 50]], [[0, None]]
    for seed, log in enumerate(logs):
        write(tmp_path, runs_of("a", seed, default=[1]), metrics={r"$\loss$": log})
    figure = drawn_by(monkeypatch, tmp_path, "--metric", r"$\loss$")
    assert figure.axes[0].lines[-1].get_xydata().tolist() == [[0, 2], [5, -3], [10, -8]]


def test_scenarios_keeps_those_columns_on_the_tracks_that_have_them(capsys):
    flags = "--scenarios", "vague", "informed", "--agents", "ppo"
    table = strict_json(capsys, "report", "published", *flags)["table"]
    assert {(cell["track"], cell["scenario"]) for cell in table} == {
        *(("control", name) for name in ("informed", "vague", "IQM")),
        *(("raw", name) for name in ("vague", "IQM")),
    }


@pytest.mark.parametrize("text", ["LRU, k=2", r"_$\x$ & <b>|", "=1+1"])
def test_a_label_replaces_the_name_and_keeps_the_mark(text, tmp_path, capsys, monkeypatch):
    write(tmp_path, runs_of(LONG_NAME, default=[0.02]), departures=["steps"])
    flags = tmp_path, "--label", f"{LONG_NAME}={text}"
    assert f"‡ {text} left the protocol: steps" in report(capsys, *flags)
    for style in ("terminal", "markdown", "latex"):
        assert "seqppo" not in report(capsys, *flags, "--format", style)
    row = next(csv.DictReader(report(capsys, *flags, "--format", "csv").splitlines()))
    assert (row["policy"], row["label"]) == (LONG_NAME, text.replace("=1", "'=1"))
    assert f"{text} ‡".replace("$", r"\$") in legend(drawn_by(monkeypatch, *flags))


@pytest.mark.parametrize(
    ("label", "latex"),
    [
        ("λ=0.9, Δ≤10²", r"\ensuremath{\lambda}=0.9, \ensuremath{\Delta}\ensuremath{\leq}10"),
        ("Erdős, Łukasz", r"Erd\H{o}s, \L{}ukasz"),
        ("e\u0301 $x_1$", r"\'{e} \$x\_1\$"),
    ],
)
def test_latex_sets_a_labels_letters(label, latex, race, capsys):
    out = report(capsys, race, "--format", "latex", "--label", f"fast={label}")
    assert rf"\textrm{{{latex}" in out
    assert out.isascii()
    assert r"\label{tab:age-env-control}" in out


def test_a_letter_that_latex_lacks_is_warned_of_unless_the_label_is_raw(race, capsys):
    flags = "report", race, "--format", "latex", "--label", "fast=Ж"
    assert age_rl(*flags) == 0
    assert "lacks Ж" in capsys.readouterr().err
    assert age_rl(*flags, "--raw-labels") == 0
    out, err = capsys.readouterr()
    assert (r"\textrm{Ж}" in out, err) == (True, "")


def test_only_raw_labels_hold_mathematics(race, capsys, monkeypatch):
    write(race, runs_of("b[x=$1_2$]", default=[1]))
    flags = race, "--label", r"fast=$\lambda_1$", "--raw-labels"
    out = report(capsys, *flags, "--format", "latex")
    assert r"\textrm{$\lambda_1$}" in out
    assert r"b[x=\$1\_2\$]" in out
    assert r"| $\lambda_1$ " in report(capsys, *flags, "--format", "markdown")
    assert legend(drawn_by(monkeypatch, *flags)) >= {r"$\lambda_1$", r"b[x=\$1_2\$]"}


@pytest.mark.parametrize("style", ["terminal", "markdown", "latex"])
def test_no_notes_leaves_the_table_and_its_marks(style, tmp_path, capsys):
    write(tmp_path, runs_of("a", default=[0.02]), departures=["steps"])
    out = report(capsys, tmp_path, "--format", style, "--no-notes")
    assert re.search(r"2\.00(‡|\\ddag)", out)
    assert not re.search("protocol|sampl|IQM", out)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("a[x=1]", ["a[x=1,steps=9]"]),
        ("a[y=2]", ["a[x=10,y=2]", "a[x=3,y=2]"]),
        ("a[y=2,x=3]", ["a[x=3,y=2]"]),
        ("b[x=1]", ["b[x=1] (tuning)"]),
        ("b (tuning)", ["b[x=1,y=2] (tuning)", "b[x=1] (tuning)"]),
    ],
)
def test_a_name_may_leave_out_settings_if_it_fits_one_row(name, meant, tmp_path, capsys):
    for row in ("a[x=1,steps=9]", "a[x=10,y=2]", "a[x=3,y=2]", "c[x=1]"):
        write(tmp_path, runs_of(row, default=[1]))
    write(tmp_path, *(runs_of(row, 100, default=[1]) for row in ("b[x=1]", "b[x=1,y=2]")))
    labelling, versus = (
        ("report", tmp_path, "--label", f"{name}=x=1"),
        ("versus", name, "c", tmp_path),
    )
    if len(meant) == 1:
        table = strict_json(capsys, *labelling)["table"]
        assert {cell["policy"] for cell in table if cell["label"] == "x=1"} == set(meant)
        assert [strict_json(capsys, *versus)["a"]] == meant
    else:
        for argv in (labelling, versus):
            assert sorted(re.findall("'(.*?)'", refusal(capsys, *argv))) == meant


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ("--plot-summary x.png", "a result: lost."),
        ("--plot-summary x.png --at-steps 2000", "within 2,000 steps: blind; lost."),
        ("--plot x.png", "a learning curve: blind on vague; lost."),
        ("--plot x.png --metric loss", "values of loss: blind on vague; fast; lost; slow."),
        ("--plot-policies x.png", "a stored policy: blind; lost."),
    ],
)
def test_a_plot_names_the_rows_that_it_leaves_out(flags, named, race, capsys, monkeypatch):
    write(race, runs_of("blind", default=[1]), steps=9000, ages=None, metrics={"loss": [[1, 2]]})
    write(race, runs_of("blind", vague=[1]), steps=9000, ages=None)
    fail(race, "lost", "default", [0])
    drawn = []
    monkeypatch.setattr(figures, "save_figure", lambda figure, path: drawn.append(figure))
    assert age_rl("report", race, *flags.split()) == 0
    assert named in capsys.readouterr().err
    assert named in " ".join(drawn[0].legends[0].get_title().get_text().split())


def test_plots_are_saved_for_a_paper(race, capsys):
    report(capsys, race, "--plot", race / "x.pdf", "--plot-summary", race / "x.svg")
    pdf = (race / "x.pdf").read_bytes()
    assert pdf.startswith(b"%PDF")
    assert b"/Type3" not in pdf
    assert "<svg" in (race / "x.svg").read_text("utf-8")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--at-steps 0", "not a number of steps"),
        ("--at-steps inf", "not a number of steps"),
        ("--threshold nan", "not a regret above 0"),
        ("--threshold two", "not a regret above 0"),
        ("--metric loss", "Add --plot FILE"),
        ("--metric loss --plot x.png", "no run logged a metric 'loss'"),
        ("--at-steps 2000 --plot-policies x.png", "final policy"),
        ("--scenarios vague", "Choose from default"),
        (r"--label fast=$\nothing$ --raw-labels --plot x.png", "cannot draw the label"),
        ("--label fast", "takes ROW=TEXT"),
        ("--label quick=Q", "Choose from fast, slow"),
        ("--label fast=", "one line of text"),
        ("--label fast=slow", "two rows would be called 'slow'"),
    ],
)
def test_a_mistake_gets_one_line(flags, words, race, capsys):
    assert words in refusal(capsys, "report", race, *flags.split())
