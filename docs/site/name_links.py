"""Links from a public name in code font to its page in the reference."""

import re

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

_NAME = re.compile(r"(?:cc\.)?([\w.]+)(?:\(.*\))?")
_UNLINKED = (nodes.title, nodes.reference, addnodes.pending_xref)


def link_names(app: Sphinx, document: nodes.document) -> None:
    for code in list(document.findall(nodes.literal)):
        if (name := _NAME.fullmatch(code.astext())) and not isinstance(code.parent, _UNLINKED):
            # Sphinx leaves as it is whatever it cannot resolve.
            target = {"refdomain": "py", "reftype": "obj", "reftarget": f"chancecvx.{name[1]}"}
            code.replace_self(addnodes.pending_xref("", code.deepcopy(), **target))


def setup(app: Sphinx) -> None:
    app.connect("doctree-read", link_names)
