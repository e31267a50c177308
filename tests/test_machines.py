"""Machines with a folder that cannot be written, a full disk, or an impatient user.

Root may write anywhere, so a folder is made unwritable by putting a file in its place.
"""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import jointmi as jm

ROOT = Path(__file__).parent.parent
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses Linux's folders and limits")


@pytest.fixture
def blocked(tmp_path):
    (tmp_path / "blocked").touch()
    return tmp_path / "blocked"


def python(script, **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    return subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)


@pytest.mark.slow
def test_imputing_needs_no_home(tmp_path, blocked):
    (tmp_path / "run.py").write_text(
        "import jointmi as jm\n"
        "data = jm.datasets.endometrial()[['d', 'ob', 'age']]\n"
        "print(jm.impute(data, jm.FCS(), seed=1).converged)\n"
    )
    run = python(tmp_path / "run.py", HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert run.stdout == "True\n", run.stderr


@pytest.mark.filterwarnings("ignore::jointmi.JointMIWarning")
@pytest.mark.parametrize("suffix", ["nc", "csv", "dta", "parquet"])
def test_a_write_that_runs_out_of_room_is_one_error(tmp_path, suffix):
    import resource

    imputations, path = jm.load(ROOT / "tests/released/0.1.0/matched.nc"), tmp_path / f"a.{suffix}"
    path.write_text("earlier")
    write = jm.Imputations.save if suffix == "nc" else jm.export
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))
    try:
        with pytest.raises(OSError, match="File too large") as caught:
            write(imputations, path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(path))
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "earlier")]


@pytest.mark.parametrize(
    ("launcher", "status", "said"),
    [("jointmi", 130, "jointmi: interrupted.\n"), ("mine.py", -signal.SIGINT, "Traceback")],
)
def test_ctrl_c_while_importing_is_quiet_for_the_command_alone(tmp_path, launcher, status, said):
    (tmp_path / launcher).write_text(
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def press(event, arguments):\n"
        "    if event == 'import' and arguments[0] == 'numpy':\n"
        "        signal.raise_signal(signal.SIGINT)\n"
        "sys.addaudithook(press)\n"
        "from jointmi.cli import main\n"
    )
    run = python(tmp_path / launcher)
    assert run.returncode == status
    assert run.stderr.startswith(said)
