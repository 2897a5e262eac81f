"""The memory guard knows every limit that a cluster sets."""

import subprocess
import sys

import pytest

from qspec.core import memory


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job/step", {"slurm/job/memory.max": 2**20, "slurm/job/step/memory.max": "max"}),
        ("0::/", {"memory.max": 2**20}),
        ("3:cpu:/\n4:memory:/slurm/job", {"memory/slurm/memory.limit_in_bytes": 2**20}),
    ],
)
def test_the_limit_of_any_enclosing_control_group(membership, files, tmp_path, monkeypatch):
    for name, content in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(memory, "_group_limit", memory._group_limit.__wrapped__)
    assert memory.usable_memory() == 2**20


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="ulimit -v")
def test_a_model_beyond_the_address_space_is_refused():
    line = 'ulimit -v 6000000; exec "$0" -m qspec montecarlo heisenberg:n=100x100 --levels 2'
    ended = subprocess.run(["sh", "-c", line, sys.executable], capture_output=True, text=True)
    assert ended.returncode == 2
    assert "too large for memory" in ended.stderr
