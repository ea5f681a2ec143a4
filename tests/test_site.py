"""The site's own Sphinx extensions. `make docs` tries them on the whole manual."""

import pytest
from markdown_it import MarkdownIt

pytest.importorskip("myst_nb")

from docs._site.api import markdown
from docs._site.links import DOCS, ROOT, relink


@pytest.mark.parametrize(
    ("folder", "written", "on_site"),
    [
        (DOCS, "solver.md#speed", "/solver.md#speed"),
        (DOCS, "../README.md#limits", "/index.md#limits"),
        (DOCS, "../examples/linear.py", "/files/examples/linear.py.md"),
        (DOCS, "../examples/", "/files/examples.md"),
        (DOCS, "../examples/synthetic_log.csv", "/../examples/synthetic_log.csv"),
        (DOCS, "#speed", "#speed"),
        (DOCS, "https://example.org/a.md", "https://example.org/a.md"),
        (ROOT, "docs/images/episode.png", "/images/episode.png"),
        (ROOT, "tests/data/README.md", "/files/tests/data/README.md"),
    ],
)
def test_a_link_leads_to_its_place_on_the_site(folder, written, on_site):
    assert relink(f"See [`it`]({written}).", folder) == f"See [`it`]({on_site})."


def test_code_is_not_taken_for_a_link():
    text = '`HEURISTICS["myopic"](problem)`\n\n```python\nagents[0](observations)\n```\n'
    assert relink(text, DOCS) == text


def test_a_docstring_keeps_its_formulas_and_its_sections():
    docstring = (
        "Adds x**k * y**k to <b>.\n\n    a  *b*\n\n"
        "Args:\n    b, c: The belief,\n        on two lines.\n    Also those of `solve`."
    )
    html = " ".join(MarkdownIt().render(markdown(docstring)).split())
    assert html == (
        "<p>Adds x**k * y**k to &lt;b&gt;.</p> <pre><code>a *b* </code></pre> "
        "<p><strong>Args:</strong></p> "
        "<ul> <li><code>b, c</code>: The belief, on two lines.</li> </ul> "
        "<p>Also those of <code>solve</code>.</p>"
    )
