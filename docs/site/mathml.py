"""Formulas as MathML, so that the site needs no network, and a bad formula fails its build."""

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger
from sphinx.writers.html5 import HTML5Translator

_APPLY = "<mo>&ApplyFunction;</mo>"
"""It follows a name such as log, and browsers give it no width."""


def visit(translator: HTML5Translator, node: nodes.math | nodes.math_block) -> None:
    is_block = isinstance(node, nodes.math_block)
    try:
        formula = tex2mathml(node.astext().strip(), as_block=is_block)
        formula = formula.replace(_APPLY, _APPLY.replace("<mo>", '<mo rspace="0.17em">'))
        translator.body.append(f'<div class="math">{formula}</div>' if is_block else formula)
    except MathError as error:
        getLogger(__name__).warning("%s", error, location=node)
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (visit, None), (visit, None))
