import ast
import subprocess
import sys
import tomllib
from pathlib import Path

import yaml
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
CONDA_NAMES = {"matplotlib": "matplotlib-base", "xgboost-cpu": "xgboost"}


def test_the_conda_environment_matches_pyproject():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = [line for lines in project["optional-dependencies"].values() for line in lines]
    expected = {("python", Requirement(f"python{project['requires-python']}").specifier)}
    for needed in map(Requirement, project["dependencies"] + extras):
        # A bound for one kind of processor concerns PyPI's wheels alone.
        if needed.name != "jointmi" and "platform_machine" not in str(needed.marker):
            expected.add((CONDA_NAMES.get(needed.name, needed.name), needed.specifier))
            expected.update((extra, Requirement(extra).specifier) for extra in needed.extras)
    *conda, by_pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    listed = [Requirement(line) for line in conda + by_pip["pip"] if line not in ("pip", "-e .")]
    assert {(needed.name, needed.specifier) for needed in listed} == expected


def test_importing_loads_nothing_heavy():
    code = "import sys, jointmi; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    loaded = set(run.stdout.split())
    assert "jointmi.regressions" in loaded, run.stderr
    assert not loaded & {"pymc", "arviz", "statsmodels", "matplotlib", "formulaic", "sklearn"}


def test_no_package_reads_the_underscored_members_of_another():
    def package(path):
        return path.relative_to(ROOT / "jointmi").parts[0]

    trees = {path: ast.parse(path.read_text()) for path in (ROOT / "jointmi").rglob("*.py")}
    defined, read = set(), set()
    for path, tree in trees.items():
        for node in ast.walk(tree):
            name = getattr(node, "attr", None) or getattr(node, "name", getattr(node, "id", None))
            if not (isinstance(name, str) and name.startswith("_") and not name.endswith("_")):
                continue
            foreign = isinstance(node, ast.Attribute) and ast.unparse(node.value) != "self"
            (read if foreign or isinstance(node, ast.alias) else defined).add((package(path), name))
    ours = {name for _, name in defined} - {"_make", "_rebuild"}  # named tuples', and numba's
    assert len(read) > 10
    assert not {(where, name) for where, name in read - defined if name in ours}
