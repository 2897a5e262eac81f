"""IBM's own samplers, given as `backend`, against the stand-in server."""

import copy
import re

import pytest
from qiskit_ibm_runtime import Batch, QiskitRuntimeService
from qiskit_ibm_runtime.executor_sampler import Sampler
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_ibm_runtime.server_side.sampler import SamplerV2

import qspec
from tests.quantum.stand_in import DEVICE, INSTANCES
from tests.quantum.test_hardware import HAMILTONIAN, SETTINGS, assert_right

pytestmark = [
    pytest.mark.parametrize("kind", [Sampler, SamplerV2], ids=["client-side", "server-side"]),
    pytest.mark.filterwarnings("ignore:The SamplerV2 class is deprecated"),
]


@pytest.fixture
def device(server):
    server.is_prompt = True
    return QiskitRuntimeService().backend(DEVICE)


def measure(sampler, shots=2000):
    return qspec.real_time_signal(
        HAMILTONIAN, "01", backend=sampler, shots=shots, seed=1, **SETTINGS
    )


def forecast(shown):
    return list(map(int, re.search(r"about (\d+), and at most (\d+)", shown).groups()))


def test_the_job_has_a_quote_a_tag_and_a_limit(kind, server, device, capsys):
    sampler = kind(device)
    before = copy.deepcopy(sampler.options)
    assert_right(measure(sampler))
    shown, (job,) = capsys.readouterr().err, server.jobs.values()
    seconds, limit = forecast(shown)
    assert seconds == pytest.approx(2 + 8 * 2000 * 250e-6, abs=1)
    assert seconds < job["cost"] == limit < 60
    assert job["tags"][0] == "qspec"
    assert job["tags"][1] in shown
    assert sampler.options == before


def test_the_quote_comes_before_the_job(kind, server, device, capsys):
    server.faults = ["refuse"]
    with pytest.raises(qspec.RunError, match="The sampler failed"):
        measure(kind(device))
    assert "QPU seconds" in capsys.readouterr().err


def test_the_users_options_hold_in_a_batch(kind, server, device, capsys):
    options = {"max_execution_time": 7, "environment": {"job_tags": ["mine"]}}
    sampler = kind(Batch(device), options | {"execution": {"rep_delay": 5e-4}})
    measure(sampler)
    shown, job = capsys.readouterr().err, server.jobs["job0"]
    assert (job["cost"], job["tags"][:2], job["session_id"]) == (7, ["mine", "qspec"], "batch0")
    assert forecast(shown) == [10, 7]
    assert "likely to reach its time limit" in shown
    assert sampler.options.environment.job_tags == ["mine"]


def test_the_quote_names_the_instance_that_is_billed(kind, server, capsys):
    server.instances, server.is_prompt = ["lab", "paid"], True
    service = QiskitRuntimeService(instance=INSTANCES["paid"])
    measure(kind(service.backend(DEVICE, instance=INSTANCES["lab"])), 16)
    named = re.search(r"Instance +(\w+)", capsys.readouterr().err)[1]
    assert INSTANCES[named] == server.jobs["job0"]["billed"]


@pytest.mark.slow
def test_a_sampler_on_a_fake_device_costs_nothing(kind, capsys):
    measure(kind(FakeManilaV2()), 16)
    assert "QPU seconds" not in capsys.readouterr().err
