import io
import json
import subprocess
import sys

import pytest
from matplotlib.image import imread

from baselines.heuristics import HEURISTICS
from tests.public import age_dp


def strict_json(capsys, *argv):
    assert age_dp([*argv, "--json"]) == 0
    return json.loads(capsys.readouterr().out, parse_constant=pytest.fail)


def test_solve_gives_an_infinite_age_as_null(capsys):
    document = strict_json(capsys, "solve", "--scenario", "cheap_failure")
    assert document["risk"] == pytest.approx(28.75862537, rel=1e-6)
    assert document["age"] is None
    assert 0 < document["error"] < 1e-6


def test_flags_change_a_scenario(capsys):
    document = strict_json(capsys, "solve", "--scenario", "patient", "--discount-rate", "0.1")
    assert document["risk"] == pytest.approx(24.71638842, rel=1e-6)


def test_solve_runs_the_reports_method(capsys):
    document = strict_json(capsys, "solve", "--stages", "2")
    assert (document["risk"], document["lower"]) == pytest.approx((26.69485, 1.963295), rel=2e-5)


def test_solve_says_what_each_kind_of_menu_costs(capsys):
    menus = strict_json(capsys, "solve", "--actions", "4")["menus"]
    assert [menu["risk"] for menu in menus] == pytest.approx([27.5799179, 41.2294699], rel=2e-5)
    assert [menu["action"] for menu in menus] == [1, 1]
    assert age_dp(["solve", "--actions", "4"]) == 0
    assert "66.8" in capsys.readouterr().out


def test_compare_ranks_every_heuristic(capsys):
    policies = strict_json(capsys, "compare", "--discount-rate", "1")["policies"]
    assert [policy["name"] for policy in policies[:2]] == ["clairvoyant", "oracle"]
    assert {policy["name"] for policy in policies[2:]} == set(HEURISTICS)
    risks = [policy["risk"] for policy in policies]
    assert risks == sorted(risks)


def test_adapting_says_whether_to_freeze(capsys):
    document = strict_json(capsys, "adapting", "--max-stages", "0")
    assert document["risk"] == pytest.approx(29.52575, rel=2e-5)
    assert document["freeze"] is True


@pytest.mark.parametrize(
    ("argv", "shown"),
    [
        (["solve"], "24.71639"),
        (["solve", "--stages", "1"], "29.2821"),
        (["compare", "--discount-rate", "1"], "certainty_equivalent"),
        (["adapting", "--adapting-cost", "0.5"], "27.17"),
    ],
)
def test_prints_a_table_and_draws_a_plot(argv, shown, capsys, tmp_path):
    path = tmp_path / "new folder" / "plot.png"
    assert age_dp([*argv, "--plot", str(path)]) == 0
    assert shown in capsys.readouterr().out
    assert imread(path)[..., :3].std() > 0.1


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        ([], "COMMAND"),
        (["solve", "--shape", "1"], "shape must be above 1"),
        (["solve", "--actions", "1"], "actions"),
        (["solve", "--shape", "four"], "--shape"),
        (["solve", "--prior-b", "nan"], "prior_b"),
        (["solve", "--tolerance", "1e-30"], "tolerance"),
        (["solve", "--stages", "0"], "stages"),
        (["solve", "--plot", "plot.txt"], ".png"),
        (["compare", "--scenario", "nope"], "unknown scenario"),
        (["compare", "--discount-rate", "0"], "discount_rate is 0"),
        (["adapting", "--max-stages", "-1"], "max_stages"),
    ],
)
def test_a_mistake_gets_one_line(argv, cause, capsys):
    try:
        status = age_dp(argv)
    except SystemExit as stop:
        status = stop.code
    output = capsys.readouterr()
    assert (status, output.out, output.err.count("\n")) == (2, "", 1)
    assert cause in output.err


def test_age_dp_loads_no_pytorch():
    code = (
        "import sys, baselines._cli.main as m; m.main(['solve']); sys.exit('torch' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", "x"), ("cp437", "x"), ("utf-8", "×")])
def test_a_console_that_lacks_a_character_gets_it_spelled(encoding, shown, monkeypatch):
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, io.TextIOWrapper(io.BytesIO(), encoding))
    assert age_dp(["solve", "--discount-rate", "1000"]) == 2
    print("× 日本")
    out, error = (each.detach().getvalue().decode(encoding) for each in (sys.stdout, sys.stderr))
    assert f"discount_rate {shown} typical life" in error
    assert out == ("× 日本\n" if encoding == "utf-8" else "x \\u65e5\\u672c\n")
