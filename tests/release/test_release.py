"""What a release offered still works, and what it stored still opens, resumes and fits."""

import json
import shutil

import numpy as np
import pytest

import qspec
from tests.reference import ROOT, signal_like
from tests.release import cases, surface

SAMPLES = ROOT / "tests/samples"
PINNED = json.loads((ROOT / "tests/release/pinned.json").read_text())
SURFACES = sorted((ROOT / "tests/release").glob("surface-*.json"))
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


@pytest.fixture(params=SURFACES, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_every_released_name_and_flag_remains(released):
    assert not released.keys() - (surface.python_surface() | surface.command_surface()).keys()


def test_every_released_call_still_binds(released):
    for name, now in surface.python_surface().items():
        if then := released.get(name):
            # An argument that was required may have gained a default.
            required = {p[0] for p in then if p[2] is None}
            now = [[*p[:2], None] if p[0] in required else p for p in now]
            # The default routes have gained DMRG, as the changelog says.
            now = [[*p[:2], p[2] and p[2].replace(", 'dmrg')", ")")] for p in now]
            assert [p for p in then if p not in now] == [], name
            in_order = [p for p in then if p[1] in POSITIONAL]
            assert now[: len(in_order)] == in_order, name
            assert all(p[2] is not None for p in now if p not in then), name


def test_no_flag_has_changed_or_become_required(released):
    commands = {name.split()[0] for name in released}
    for name, flag in surface.command_surface().items():
        if name in released:
            assert flag == released[name], name
        elif name.split()[0] in commands:
            assert not flag["required"], name


@pytest.mark.parametrize("name", cases.RUNS)
def test_a_released_checkpoint_resumes_towards_the_true_signal(name, tmp_path):
    shutil.copytree(SAMPLES / "1/checkpoints" / name, tmp_path, dirs_exist_ok=True)
    stored = cases.run(name, tmp_path, cases.FIRST_SAMPLES)
    signal = cases.run(name, tmp_path, cases.RESUMED_SAMPLES)
    assert signal.origin.seed == json.loads((tmp_path / "checkpoint.json").read_text())["seed"]
    assert signal.record["samples"] > stored.record["samples"]
    truth = signal_like(signal, cases.CHAIN, cases.vector_of(name))
    trotter_error = cases.TROTTER_ERRORS.get(name, 0.0) * truth
    assert np.all(np.abs(signal.values - truth) <= 4 * signal.errors + trotter_error + 1e-12)
    assert np.all(signal.errors < 0.02 * np.abs(truth).max())


def assert_pinned(spectrum, pinned):
    """A later fit may move each level within its error, and lose little precision."""
    assert len(spectrum) == len(pinned["energies"])
    assert np.all(np.abs(spectrum.energies - pinned["energies"]) <= spectrum.errors + 1e-10)
    assert np.all(spectrum.errors[:1] <= 1.2 * np.array(pinned["errors"][:1]) + 1e-10)
    assert spectrum.errors == pytest.approx(pinned["errors"], rel=0.6, abs=1e-10)


@pytest.mark.parametrize("name", PINNED["fitted"])
def test_a_stored_signal_fits_as_it_did(name):
    signal = qspec.read_signal(SAMPLES / name)
    assert_pinned(qspec.estimate_spectrum(signal), PINNED["fitted"][name])


@pytest.mark.parametrize("name", cases.SEEDED)
def test_a_released_call_gives_true_levels_as_precisely_as_it_did(name):
    spectra, truth = cases.seeded(name).spectra, np.linalg.eigvalsh(cases.SEEDED[name][0])
    assert spectra.keys() == PINNED["seeded"][name].keys()
    for route, pinned in PINNED["seeded"][name].items():
        found = spectra[route]
        level = truth[np.abs(truth - pinned["energies"][0]).argmin()]
        # A formula that the user fixes, or a device, has an error that the bar does not cover.
        uncovered = 0.05 if name in ("formula", "device") and route != "exact" else 1e-10
        assert abs(found.energies[0] - level) <= 3.5 * found.errors[0] + uncovered
        # A call that names a precision is owed that, though it once got an exact trial state.
        asked = cases.SEEDED[name][2].get("precision", 0)
        assert found.errors[0] <= max(1.2 * pinned["errors"][0] + 1e-10, asked)
