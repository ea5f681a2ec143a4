"""Typeset equations as MathML while building, so that a page needs no script and no network."""

import re

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def spaced(mathml: str) -> str:
    """Space it as TeX would: browsers run "c log" together, and leave gaps around a slash."""
    mathml = re.sub(
        r"</mi>(?=\s*<mi>\w+</mi>\s*<mo>&Apply)", '</mi><mspace width=".17em"/>', mathml
    )
    return mathml.replace(">/</mo>", ' lspace="0" rspace="0">/</mo>')


def typeset(translator: HTML5Translator, node: nodes.Element) -> None:
    as_block = isinstance(node, nodes.math_block)
    try:
        html = spaced(tex2mathml(node.astext().strip(), as_block=as_block))
    except MathError as error:
        logging.getLogger(__name__).warning("Cannot typeset this: %s", error, location=node)
    else:
        translator.body.append(f'<div class="equation">{html}</div>' if as_block else html)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
