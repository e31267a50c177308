"""The code in the README and the manual runs, and what they show is what it gives."""

import re
import shlex
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import jointmi as jm
from examples.evidence import draw
from jointmi.cli import main
from tests.joint.pymc.abridged import abridged
from tests.pages import BLOCK, PAGES, ROOT, run, text_of

DOCS = ROOT / "docs"
QUICK = {"README.md", "first-analysis.md"}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def words(text):
    """Leave out numbers, since another processor gives other draws."""
    return re.findall(r"[^\W\d]{2,}", text)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[] if page.name in QUICK else [pytest.mark.slow])
        for page in PAGES
        if BLOCK.search(text_of(page)) and page.name != "pymc.md"
    ],
)
def test_page_prints_what_it_shows(page):
    assert words(run(page)) == words(text_of(page)), "Renew it: python -m tests.pages"


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
def test_the_pymc_page_runs_with_short_chains(monkeypatch):
    from jointmi.joint.pymc.versions import pm

    monkeypatch.setattr(jm, "impute", partial(jm.impute, m=2, chains=1, warmup=2, thin=1))
    short = {"draws": 2, "tune": 2, "chains": 1, "nuts_sampler": "pymc"}
    monkeypatch.setattr(pm, "sample", partial(pm.sample, **short))
    with abridged():
        assert run(DOCS / "pymc.md") == text_of(DOCS / "pymc.md")


@pytest.mark.slow
def test_the_command_line_page_runs():
    data = jm.datasets.endometrial()[["set", "d", "gall", "ob", "est", "age"]]
    data.astype(object).fillna(-99).to_excel("study.xlsx", index=False)
    [block] = re.findall(r"^```sh\n(.*?)^```", text_of(DOCS / "command-line.md"), re.M | re.S)
    commands = block.replace("\\\n", "").splitlines()
    assert [main(shlex.split(command)[1:]) for command in commands] == [0] * len(commands)
    assert Path("study.html").exists()


def test_the_evidence_page_has_the_recorded_results():
    page = text_of(DOCS / "evidence.md")
    emptied = re.sub(r"(<!-- table: \w+ -->\n\n)(\|.*\n)+", r"\1", page)
    assert emptied != page
    assert draw.filled(emptied) == page


def test_the_reference_has_everything_public():
    pages = "".join(map(text_of, DOCS.glob("reference/*.md")))
    shown = {
        re.sub(r"^(\w+)\.\1$", r"\1", name) for name in re.findall(r"::: jointmi\.(.+)", pages)
    }
    public = {
        f"{part}.{name}" for part in ("datasets", "plot") for name in getattr(jm, part).__all__
    }
    assert shown == public | set(jm.__all__) - {"datasets", "plot"}


def test_the_readme_links_every_page():
    readme = text_of(ROOT / "README.md")
    unlinked = [page.name for page in DOCS.glob("*.md") if f"(docs/{page.name})" not in readme]
    assert unlinked == ["index.md"]


def test_pages_hide_no_python_from_the_tests():
    assert [page.name for page in PAGES if "```py\n" in text_of(page)] == []
