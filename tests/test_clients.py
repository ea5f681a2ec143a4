"""The manual shows the scripts that `make clients` runs."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SHOWN = re.compile(r"\]\(\.\./(examples/clients/\w+\.py)\).*?^```py\n(.*?)^```", re.S | re.M)


def test_the_page_holds_each_script_whole():
    shown = SHOWN.findall((ROOT / "docs/libraries.md").read_text("utf-8"))
    scripts = {path: path.read_text("utf-8") for path in ROOT.glob("examples/clients/*.py")}
    assert {ROOT / name: code for name, code in shown} == scripts
    assert shown[0][0].endswith("sb3.py")
    assert max(len(code.splitlines()) for code in scripts.values()) < 40
