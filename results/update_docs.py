"""Write the manual's table and pictures from the published runs: python results/update_docs.py"""

import re
from pathlib import Path

from agents.benchmark import read_results
from agents.benchmark._plots import plot_curves, plot_policies
from agents.benchmark._tables import as_markdown

ROOT = Path(__file__).resolve().parents[1]
TABLE = re.compile(r"(<!-- table: .*? -->\n).*?(<!-- end of table -->)", re.DOTALL)


def main() -> None:
    results = read_results(ROOT / "results/v1")
    page = ROOT / "docs/benchmark.md"
    table = as_markdown(results)
    text = TABLE.sub(lambda found: f"{found[1]}\n{table}\n\n{found[2]}", page.read_text("utf-8"))
    page.write_text(text, "utf-8")
    plot_curves(results, ROOT / "docs/images/benchmark-curves.png")
    plot_policies(results, ROOT / "docs/images/benchmark-policies.png")


if __name__ == "__main__":
    main()
