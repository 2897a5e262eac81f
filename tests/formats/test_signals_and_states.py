import io
import json
import shutil

import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2, qasm3, qpy
from qiskit.quantum_info import Statevector

import qspec
from qspec.formats.stored.upgrades import UPGRADES
from qspec.models import ising
from tests import reference

SAMPLES = reference.ROOT / "tests" / "samples"


@pytest.fixture
def file(tmp_path):
    def write(content):
        if isinstance(content, np.ndarray):
            np.save(buffer := io.BytesIO(), content)
            content = buffer.getvalue()
        (tmp_path / "file").write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / "file"

    return write


@pytest.mark.parametrize("suffix", ["json", "csv"])
@pytest.mark.parametrize("route", ["real_time", "imaginary_time", "polynomial"])
def test_signals_come_back(route, suffix, tmp_path):
    settings = {"points": 9, "seed": 1} | ({"samples": 2000} if route == "imaginary_time" else {})
    signal = getattr(qspec, f"{route}_signal")(ising(3, 2), "optimal", **settings)
    qspec.write_signal(signal, tmp_path / f"s.{suffix}")
    back = qspec.read_signal(tmp_path / f"s.{suffix}")
    for name in ("kind", "times", "values", "errors", "covariance", "shift", "scale"):
        np.testing.assert_array_equal(getattr(back, name), getattr(signal, name))
    if suffix == "json":
        spectrum = qspec.estimate_spectrum(signal)
        qspec.write_spectrum(qspec.estimate_spectrum(back), tmp_path / "levels.json")
        assert back.record == signal.record
        assert qspec.read_spectrum(tmp_path / "levels.json").to_dict() == spectrum.to_dict()


@pytest.mark.parametrize(
    "content",
    [
        "t,re,im\n0,1,0\n0.5,0.25,-0.5\n",
        "Run 5\nTime (µs);Im(g);Re(g)\n0;0;1\n\n;;\n0,5;\u22120,5;2,5D-1\n",
        "# time real imag\n0 1 0\n5e-1 .25 -.5 # late\n",
        'k\t"t"\treal_part\timaginary_part\tnote\n0\t0\t1\t0\t\n1\t0.5\t0.25\t-0.5\tok\n'.encode(
            "utf-16"
        ),
        "t,value\n0,1\n0.5,(0.25-0.5j)\n",
        "0,1,0\r\n0.5,0.25,-0.5\r\n",
        "0 1 0\n0,5 0,25 -0,5\n",
        np.array([[0, 1, 0], [0.5, 0.25, -0.5]]),
        np.array([[0, 1], [0.5, 0.25 - 0.5j]]),
        np.array([(0, 1, 0), (0.5, 0.25, -0.5)], [("t", float), ("re", float), ("im", float)]),
    ],
    ids=range(10),
)
def test_foreign_real_time_signals(file, content):
    signal = qspec.read_signal(file(content))
    assert (signal.kind, signal.errors) == ("real", None)
    assert (signal.times.tolist(), signal.values.tolist()) == ([0, 0.5], [1, 0.25 - 0.5j])


def test_covariance_columns_stand_in_any_order(file):
    signal = qspec.read_signal(file("cov_1,tau,cov_0,value\n0.1,0,0.4,1\n0.2,1,0.1,0.5\n"))
    np.testing.assert_array_equal(signal.covariance, [[0.4, 0.1], [0.1, 0.2]])


def test_remarks_beside_a_real_part(file):
    signal = qspec.read_signal(file("t,re,Remarks\n0,1,fine\n1,0.5,\n2,-0.25,noisy"))
    assert signal.values.tolist() == [1, 0.5, -0.25]


def test_errors_shots_and_missing_times(file):
    decay = qspec.read_signal(file("τ,G(τ),stderr\n0,1,0.1\n1,0.5,0.2"), shift=3)
    assert (decay.kind, decay.errors.tolist(), decay.shift) == ("imaginary", [0.1, 0.2], 3)
    counted = qspec.read_signal(file("t,re,im,shots\n1,0.6,0,10000"))
    assert counted.errors[0] == pytest.approx(0.008 + 0.01j, rel=1e-3)
    parts = qspec.read_signal(file("t,re,re_err,im,err_im\n1,0.6,0.1,0,0.2"))
    assert parts.errors[0] == 0.1 + 0.2j
    assert qspec.read_signal(file(np.array([1, 1j, -1])), dt=0.5).times.tolist() == [0, 0.5, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,re,im\n0,1,0\n1,oops,0", "line 3.*oops"),
        ("t,re,im\n0,1,0\n1,0.5", "line 3"),
        ("t,re,im\n0,1,0\n1,nan,0", "line 3"),
        ("tau,value\n0,1\n0,5,0,7", "line 3.*Decimal commas"),
        ("t,re,im\n0,1,0\n#VALUE!,0.5,0", "line 3"),
        ("t,re,im\n0,1,(0.5)", "line 2.*ambiguous"),
        ('t,re,im,shots\n0,1,0,"4,000"', "line 2.*ambiguous"),
        ("t,im\n0,1", "t,re,im"),
        ("t,re,other\n0,1,0\n1,0.5,0.2", "other.*may be the imaginary part"),
        ("a,b\n0,1\n1,0.5", "not known"),
        ("0,1,0.01\n1,0.5,0.01", "--kind"),
        (np.ones(4), "--dt"),
        (np.array([{}, 1], object), "plain numbers"),
        ('{"format": "qspec.signal", "version": 99}', "Upgrade"),
        ('{"format": "qspec.signal", "version": 1}', "damaged"),
    ],
    ids=range(15),
)
def test_broken_signals(file, content, message):
    with pytest.raises(qspec.InputError, match=message):
        qspec.read_signal(file(content))


def test_states_in_every_form(file):
    circuit = QuantumCircuit(2)
    circuit.ry(0.7, 0)
    circuit.cx(0, 1)
    circuit.sx(1)
    vector = Statevector(circuit).data
    circuit.measure_all()
    qpy.dump(circuit, packed := io.BytesIO())
    hamiltonian = reference.random_operator(0, 2)
    for content in (
        vector,
        qasm2.dumps(circuit),
        qasm3.dumps(circuit).encode("utf-16"),
        packed.getvalue(),
    ):
        found = qspec.exact_spectrum(hamiltonian, qspec.read_state(file(content)))
        np.testing.assert_allclose(
            found.weights, reference.levels(hamiltonian, vector)[1], atol=1e-10
        )


@pytest.mark.parametrize(
    "content",
    [
        "hello",
        "OPENQASM 2.0;\nqreg q[1];\nfoo q[0];",
        "OPENQASM 3;\nqubit[1] q\n?",
        "OPENQASM 3;\nqubit[99999999999] q;",
        b"QISKIT\x0d\0",
    ],
)
def test_broken_states(file, content):
    with pytest.raises(qspec.InputError):
        qspec.read_state(file(content))


def test_there_is_a_sample_of_every_format_version():
    documents = [json.loads(path.read_text()) for path in SAMPLES.rglob("*.json")]
    expected = {
        (f"qspec.{kind}", v + 1) for kind, steps in UPGRADES.items() for v in range(len(steps) + 1)
    }
    assert {(document["format"], document["version"]) for document in documents} == expected


def test_version_1_results_open():
    ground = reference.ising_levels(3, 2)[0]
    for route in ("quantum", "montecarlo"):
        reference.assert_level(
            qspec.read_spectrum(SAMPLES / f"1/run/{route}.spectrum.json"), 0, ground, 0.1
        )
        for suffix in ("json", "csv"):
            signal = qspec.read_signal(SAMPLES / f"1/run/{route}.signal.{suffix}")
            reference.assert_level(qspec.estimate_spectrum(signal), 0, ground, 0.1)


def test_a_version_1_checkpoint_resumes(tmp_path):
    shutil.copytree(SAMPLES / "1/run", tmp_path, dirs_exist_ok=True)
    stored = qspec.read_signal(tmp_path / "montecarlo.signal.json")
    more = qspec.imaginary_time_signal(
        ising(3, 2), "optimal", dt=0.2, points=9, samples=80_000, checkpoint=tmp_path
    )
    assert more.record["seed"] == stored.record["seed"]
    reference.assert_agrees(
        more, reference.signal_like(more, ising(3, 2), reference.optimal_vector(3))
    )


def test_a_run_from_an_earlier_automatic_state_is_kept_and_begun_afresh(tmp_path, caplog):
    """That state spans two parities, and is no longer the one that a new run gets."""
    shutil.copytree(SAMPLES / "1/automatic", tmp_path, dirs_exist_ok=True)
    stored = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    (tmp_path / "notes.txt").write_text("mine")
    hamiltonian = reference.operator(XX=-1, ZZ=0.4, ZI=0.3)
    settings = {"routes": ["montecarlo"], "dt": 0.3, "points": 9, "samples": 80_000, "seed": 1}
    found = qspec.compare(hamiltonian, out=tmp_path, **settings).spectra["montecarlo"]
    reference.assert_level(found, 0, np.linalg.eigvalsh(hamiltonian.to_matrix())[0], 0.01)
    kept = tmp_path / "earlier/run-1"
    assert {path.name: path.read_bytes() for path in kept.iterdir()} == stored
    assert str(kept) in caplog.text
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_checkpoint_with_marked_configurations_is_kept_and_begun_afresh(tmp_path, caplog):
    settings = {"levels": 2, "routes": ["montecarlo"], "samples": 2000, "method": "population"}
    qspec.compare(ising(3, 2), out=tmp_path, seed=1, **settings)
    manifest, run = (
        json.loads((tmp_path / f"{n}.json").read_text()) for n in ("problem", "checkpoint")
    )
    del manifest["release"], run["resumable"]
    for sector in run["search"]["sectors"]:
        sector["marked"] = "0 7"
    (tmp_path / "problem.json").write_text(json.dumps(manifest | {"version": 1}))
    (tmp_path / "checkpoint.json").write_text(json.dumps(run | {"version": 3}))
    old = qspec.read_spectrum(tmp_path / "montecarlo.spectrum.json")
    new = qspec.compare(ising(3, 2), out=tmp_path, seed=2, **settings).spectra["montecarlo"]
    reference.assert_level(new, 1, reference.ising_levels(3, 2)[1], 0.01)
    kept = qspec.read_spectrum(tmp_path / "earlier/run-1/montecarlo.spectrum.json")
    assert np.array_equal(kept.energies, old.energies)
    assert "a new run starts" in caplog.text


def test_a_folder_of_this_release_refuses_the_automatic_state_after_another(tmp_path):
    shutil.copytree(SAMPLES / "4/folder", tmp_path, dirs_exist_ok=True)
    manifest = json.loads((tmp_path / "problem.json").read_text())
    (tmp_path / "problem.json").write_text(json.dumps(manifest | {"release": qspec.__version__}))
    qspec.compare(ising(3, 2), "+0+", routes=["exact"], out=tmp_path)
    with pytest.raises(qspec.InputError, match="another problem"):
        qspec.compare(ising(3, 2), routes=["exact"], out=tmp_path)


def test_a_version_1_hardware_run_opens(tmp_path):
    from qspec.quantum.hardware.record import load_circuits

    shutil.copytree(SAMPLES / "1/hardware", tmp_path, dirs_exist_ok=True)
    assert len(load_circuits(qspec.status(tmp_path))) == 9
    assert qspec.estimate_spectrum(qspec.fetch(tmp_path)).energies[0] == pytest.approx(-2, abs=0.05)
