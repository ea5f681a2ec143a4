import json
import math
from functools import cache
from pathlib import Path

import matplotlib
import pytest

from baselines import advice
from baselines.advice import _posterior
from baselines.advice._from_log import amount
from baselines.advice._posterior import ages_at_shapes
from baselines.oracle import solve
from tests.public import age_dp

ROOT = Path(__file__).parents[3]
EXAMPLE = ROOT / "examples" / "synthetic_log.csv"
FLAGS = "--shape 3 --typical-life 5000 --planned-cost 400 --failure-cost 4000 --discount-rate 9e-6"


shared_solve = cache(solve)


@pytest.fixture
def advise(tmp_path, capsys, monkeypatch):
    def advise(log, *flags, status=0, ends=False):
        """The ages at the ends of the shape's interval take two more solves: ask for them."""
        monkeypatch.setattr(_posterior, "solve", shared_solve)
        monkeypatch.setattr(advice, "ages_at_shapes", ages_at_shapes if ends else lambda *_: None)
        if isinstance(log, str):
            (tmp_path / "log.csv").write_text(log, encoding="utf-8")
            log = tmp_path / "log.csv"
        assert age_dp(["advise", str(log), *FLAGS.split(), *map(str, flags)]) == status
        return capsys.readouterr()

    return advise


def test_the_manual_shows_what_the_example_prints(advise):
    printed = advise(EXAMPLE, ends=True)
    assert "Replace the next part" in printed.out
    assert printed.out in (ROOT / "docs" / "advise.md").read_text(encoding="utf-8")
    assert printed.err == ""


def test_json_holds_the_posterior_and_how_the_log_was_read(advise):
    log = "Qty;Censored;Age (h);Entry age;Site\n2;no;4000,5;1000;A\n5;yes;3000;0;B"
    document = json.loads(advise(log, "--json", "--prior-c", 4).out)
    assert document["b"] == pytest.approx(4 * 5e3**3 + 2 * (4000.5**3 - 1e9) + 5 * 3e3**3)
    assert (document["c"], document["failures"], document["survivors"]) == (6, 2, 5)
    assert 0 < document["risk"] < document["run_to_failure_risk"]
    assert document["log"]["unit"] == "hours"
    assert document["log"]["columns"] == {
        "time": "Age (h)",
        "censored": "Censored",
        "count": "Qty",
        "entry": "Entry age",
    }


def test_when_planned_replacement_does_not_pay(advise, tmp_path):
    flags = "--shape", 1.1, "--failure-cost", 600, "--prior-c", 20
    assert json.loads(advise("time,event", *flags, "--json").out)["age"] is None
    printed = advise("time,event", *flags, "--plot", tmp_path / "plot.png").out
    assert "no parts yet" in printed
    assert "does not pay" in printed
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_flat_optimum(advise):
    printed = advise("time,event\n4000,0", "--shape", 1.15, "--prior-c", 20).out
    assert "No part has failed yet" in printed
    assert "very flat: planned replacement hardly pays" in printed


def test_a_contradicted_shape_is_a_warning(advise):
    printed = advise(EXAMPLE, "--shape", 9, "--typical-life", 6500, "--json")
    assert printed.err.startswith("age-dp: warning: The log contradicts the shape 9")
    assert json.loads(printed.out)["warnings"][0] in printed.err


def test_a_log_without_wear_out_leads_with_that(advise):
    # The quantiles of an exponential life.
    log = "hours,event\n" + "".join(f"{-5e3 * math.log(i / 11):.0f},1\n" for i in range(1, 11))
    printed = advise(log, "--shape", 2).out
    assert printed.startswith("The log shows no wear-out.")
    assert "Saving" not in printed
    document = json.loads(advise(log, "--shape", 2, "--json", ends=True).out)
    assert (document["no_wear_out"], document["ages_at_shape_interval"][0]) == (True, None)
    assert "no wear-out" in " ".join(document["warnings"])
    assert advise(log, "--shape", 1.3).out.startswith("The log shows no clear wear-out")


@pytest.mark.parametrize("shape", [1, 0.7])
def test_without_wear_out_no_other_shape_is_suggested(advise, shape):
    message = advise(EXAMPLE, "--shape", shape, status=2).err
    assert "replacing early never pays" in message
    assert "2" not in message


def test_a_shape_past_the_solvers_limit(advise):
    printed = advise("hours,event\n5000,1\n5100,1\n5200,1", ends=True).out
    assert "Best age at shape 20, the solver's limit" in printed


def test_a_yearly_rate_on_a_log_in_hours(advise):
    assert "another unit of time" in advise(EXAMPLE, "--discount-rate", 0.008).err


def test_dates_of_one_kind_of_part(advise):
    log = "Part,Fitted,Removed,Status,Load\nSeal,2001-01-01,2011-01-01,F,7\n"
    log += "Seal,2011-01-01,,S,9\nBelt,2001-01-01,2001-02-01,F,8"
    flags = "--where", "Part=Seal", "--as-of", "2021-01-01", "--discount-rate", 2e-4
    printed = advise(log, *flags, "--json")
    document = json.loads(printed.out)
    assert (document["b"], document["c"]) == (5e3**3 + 3652**3 + 3653**3, 2)
    assert (document["log"]["unit"], document["log"]["rows"]) == ("days", 2)
    assert document["warnings"][0].startswith("'Load' was not used")
    assert document["warnings"][0] in printed.err
    assert "Ages run from 'Fitted' to 'Removed', in days." in advise(log, *flags).out


def test_text_from_the_log_stays_text(advise, tmp_path):
    name = "$\\oops{$ \x1b[2J"
    plot = tmp_path / "plot.svg"
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        printed = advise(f"{name},event,\x07\n4000,1,", "--time-column", name, "--plot", plot)
    assert printed.out.replace("\n", "").isprintable()
    assert r"unit of '$\oops{$ \x1b[2J'" in plot.read_text(encoding="utf-8")
    assert advise("time,event\n1,\x1b[2J", status=2).err.strip().isprintable()


def test_the_plot_never_overwrites_the_log(advise, tmp_path):
    log = tmp_path / "log.svg"
    log.write_text("time,event\n4000,1")
    assert "names the log itself" in advise(log, "--plot", log, status=2).err
    assert log.read_text() == "time,event\n4000,1"


@pytest.mark.parametrize(
    ("flag", "value"),
    [("--shape", 1), ("--shape", 30), ("--discount-rate", 8), ("--failure-cost", 1)],
)
def test_errors_speak_of_flags(advise, flag, value):
    printed = advise(EXAMPLE, flag, value, status=2)
    assert printed.err.startswith(f"age-dp: error: {flag} ")
    assert (printed.out, printed.err.count("\n")) == ("", 1)


@pytest.mark.parametrize(
    ("value", "text"),
    [(131_749, "131700"), (0.75, "0.75"), (999.99, "1000"), (0, "0"), (2e-7, "2e-07")],
)
def test_amounts(value, text):
    assert amount(value) == text
