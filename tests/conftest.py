import gc
import os
import sys

import pytest

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The tests already keep every core busy.
os.environ.setdefault("USAGE_DATA_OPT_OUT", "True")  # IBM's client would read the stack each time.
pytest.register_assert_rewrite("tests.reference")


@pytest.fixture
def command(capsys, monkeypatch, tmp_path):
    """Runs the command line in this process. Returns the status, the output and the errors."""
    from qspec.cli import main

    monkeypatch.chdir(tmp_path)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["qspec", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.fixture(scope="session", autouse=True)
def stay_on_this_machine():
    from tests.loopback import guard

    for name in list(os.environ):
        if name.startswith("QISKIT_IBM_"):
            del os.environ[name]
    guard()


@pytest.fixture(scope="module", autouse=True)
def quick_collections():
    """Qiskit and Numba leave millions of objects, which every full collection would visit again."""
    gc.freeze()
