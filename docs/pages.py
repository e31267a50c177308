"""MkDocs hooks: take the pages from this folder, and typeset equations as MathML.

Browsers draw MathML themselves, so the manual needs no script or font from the network.
"""

import html
import re
from pathlib import Path

from latex2mathml.converter import convert

EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_config(config):
    config.docs_dir = str(Path(__file__).parent)


def on_page_content(content, **_):
    def typeset(found):
        math = convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")
        return math.replace("<mi>&#x0007E;</mi>", "<mo>∼</mo>")  # it takes \sim for a letter

    return EQUATION.sub(typeset, content)
