"""Compiled kernels are kept on disk, but never outlive a change to what they call."""

import shutil
import subprocess
import sys

import pytest

from tests.reference import ROOT

CALLER = """
from qspec.core.compiling import compiled
from qspec.helper import helper

@compiled
def caller(pair):
    return helper() + pair.first
"""
HELPER = """
from typing import NamedTuple
from qspec.core.compiling import lean

class Pair{0}(NamedTuple):
    first: int

ZERO = Pair{0}(0)

@lean
def helper():
    return {0}
"""


@pytest.mark.slow
def test_a_kernel_follows_a_changed_function_and_a_renamed_class_in_another_file(tmp_path):
    package = tmp_path / "qspec"
    (package / "core").mkdir(parents=True)
    (package / "__init__.py").touch()
    shutil.copy(ROOT / "qspec/core/compiling.py", package / "core")
    (package / "caller.py").write_text(CALLER)
    for value in (1, 22):
        (package / "helper.py").write_text(HELPER.format(value))
        program = [
            sys.executable,
            "-c",
            "from qspec import caller, helper; print(caller.caller(helper.ZERO))",
        ]
        assert int(subprocess.check_output(program, cwd=tmp_path)) == value
    assert list(tmp_path.rglob("caller*.nbi")), "The kernel was not kept on disk."
