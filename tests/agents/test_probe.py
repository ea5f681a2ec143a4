import runpy

import pytest
from matplotlib.image import imread

from tests.agents.support import ROOT

probe = runpy.run_path(str(ROOT / "examples/probe_memory.py"))["main"]


@pytest.mark.slow
def test_the_published_agent_holds_the_belief_as_the_manual_says(tmp_path):
    scores = probe(picture=tmp_path / "probe.png")
    table = (ROOT / "docs/diagnosis.md").read_text("utf-8").splitlines()
    for source in ("trained cell", "untrained cell", "last observation"):
        (row,) = (line for line in table if line.startswith(f"| The {source} |"))
        shown = [float(cell) for cell in row.split("|")[2:4]]
        assert [scores[name, source] for name in "bc"] == pytest.approx(shown, abs=2e-3)
    for name in "bc":
        assert 1 - scores[name, "trained cell"] < (1 - scores[name, "untrained cell"]) / 10
    assert imread(tmp_path / "probe.png").std() > 0.05


def test_an_agent_without_a_cell_is_refused():
    with pytest.raises(SystemExit, match="holds no ppo_gru"):
        probe(ROOT / "tests/released/e971114/memory-ppo_stack")
