"""Run the code of the README and the manual. As a script, renew the output that they show.

python -m tests.pages [PAGE...]
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
OUTPUT = '```text title="Output"\n'
BLOCK = re.compile(rf"^(```python\n(.*?)^```\n)(\n{OUTPUT}.*?^```\n)?", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


def run(page):
    """Run a page's blocks in turn, and return it with what they now print."""
    namespace = {"__name__": "__main__"}

    def execute(found):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(found[2], page.name, "exec"), namespace)
        shown = re.sub(" +\n", "\n", printed.getvalue())
        return found[1] + (f"\n{OUTPUT}{shown}```\n" if found[3] else "")

    return BLOCK.sub(execute, text_of(page))


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or PAGES:
        if OUTPUT in text_of(page):
            with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                page.write_text(run(page), encoding="utf-8")
