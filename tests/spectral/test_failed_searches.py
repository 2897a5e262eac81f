"""What a search by Monte Carlo says of itself, on signals whose levels are known."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigh

import qspec
from qspec import MatrixSignal, estimate_spectrum
from qspec.core.matrix_signal import Block, Scope, SearchedSector, block_diagonal
from tests.reference import ROOT

TIMES, BINS = np.array([0, 0.1, 0.2, 0.3, 0.45, 0.7, 1, 1.4]), 32
BOTH = (SearchedSector((0, 1), (0,)),)


def matrices(energies, states=None):
    """C and its slopes, for trial states given as rows in the eigenbasis."""
    states = np.eye(len(energies)) if states is None else np.array(states)
    decays = np.exp(-np.outer(TIMES, energies))
    return np.array([(w[:, None] * states) @ states.T for w in (decays, decays * energies)])


def signal_of(*parts, levels=2, noise=1e-4, labels=None, **scope):
    whole = block_diagonal(parts)
    noisy = whole + noise * np.random.default_rng(1).normal(size=(BINS, *whole.shape))
    labels = labels or [{"block": index} for index in range(len(parts))]
    blocks = tuple(Block(p.shape[-1], [one]) for p, one in zip(parts, labels, strict=True))
    more = {"slopes": noisy[:, 1], "blocks": blocks, "scope": Scope(levels, **scope)}
    return MatrixSignal.from_samples("imaginary", TIMES, noisy[:, 0], **more)


def fitted(*parts, **settings):
    return estimate_spectrum(signal_of(*parts, **settings))


def test_the_scope_is_stored_and_its_doubts_become_warnings(tmp_path):
    doubt, sectors = "Two searches disagree.", (SearchedSector((0,), (0,), 9, 2.5),)
    signal = signal_of(matrices([0, 1, 2]), doubts=(doubt,), sectors=sectors, scale=2)
    qspec.write_signal(signal, tmp_path / "signal.json")
    again = qspec.read_signal(tmp_path / "signal.json")
    assert again.scope == signal.scope
    assert estimate_spectrum(again).warnings == (doubt,)


def test_variational_energies_are_those_of_rayleigh_and_ritz(tmp_path):
    states = np.eye(3, 5) + 0.1 * np.random.default_rng(2).normal(size=(3, 5))
    part = matrices([0, 1, 2, 6, 7], states)
    spectrum = fitted(part, sectors=(SearchedSector((0,), (0,)),))
    ritz = eigh(part[1, 0], part[0, 0], eigvals_only=True)[:2]
    assert np.all(ritz - [0, 1] > 0.01)
    assert spectrum.variational_energies == pytest.approx(ritz, abs=2e-4)
    assert spectrum.energies == pytest.approx([0, 1], abs=2e-3) and not spectrum.warnings
    assert "variational" in repr(spectrum) and f"{ritz[1]:.2f}" in repr(spectrum)
    qspec.write_spectrum(spectrum, tmp_path / "levels.json")
    stored = qspec.read_spectrum(tmp_path / "levels.json")
    assert np.array_equal(stored.variational_energies, spectrum.variational_energies)
    qspec.write_spectrum(spectrum, tmp_path / "levels.csv")
    assert "variational" not in (tmp_path / "levels.csv").read_text()


def test_an_earlier_spectrum_has_no_variational_energies():
    spectrum = qspec.read_spectrum(ROOT / "tests/samples/2/search/montecarlo.spectrum.json")
    assert spectrum.variational_energies is None and "variational" not in repr(spectrum)


def test_a_level_above_its_variational_energy_is_withheld():
    """The state at 1 is there at τ = 0, but later the walkers show 1.5 in its place."""
    part = matrices([0, 1.5, 3])
    part[:, 0] = matrices([0, 1, 3])[:, 0]
    spectrum = fitted(part, matrices([0.5, 4]), levels=3, sectors=BOTH)
    assert spectrum.energies == pytest.approx([0, 0.5], abs=1e-3)
    assert "Level 2 and those above it are withheld" in spectrum.warnings[0]
    assert "has the variational energy" in spectrum.warnings[0]
    # If each start was used very often, the scatter understates the error at τ = 0.
    reused = (replace(BOTH[0], reuse=1e9),)
    assert len(fitted(part, matrices([0.5, 4]), levels=3, sectors=reused)) == 3


def test_a_ground_state_that_is_not_symmetric_is_withheld():
    spectrum = fitted(matrices([1, 3]), matrices([0, 4]), sectors=BOTH)
    assert len(spectrum) == 0 and "not fully symmetric" in spectrum.warnings[0]
    assert len(fitted(matrices([0, 4]), matrices([1, 3]), sectors=BOTH)) == 2
    chosen = (SearchedSector((0, 1), None),)
    assert len(fitted(matrices([1, 3]), matrices([0, 4]), sectors=chosen)) == 2


def test_a_failure_in_a_higher_sector_leaves_the_levels_below_it():
    sectors = SearchedSector((0,), (0,)), SearchedSector((1, 2), (1,))
    parts = matrices([0, 5]), matrices([2, 5]), matrices([1, 5])
    assert fitted(*parts, sectors=sectors).energies == pytest.approx([0], abs=1e-3)


def test_a_sharp_doublet_is_one_level_and_a_vague_one_is_withheld():
    sharp = fitted(matrices([1e-6, 3]), matrices([0, 4]), sectors=BOTH, scale=1)
    assert sharp.multiplicities.tolist() == [2, 1] and not sharp.warnings
    parts = matrices([0]), matrices([0.4])
    settings = {"levels": 1, "unseen": 0.3, "scale": 1}
    assert fitted(*parts, **settings).multiplicities.tolist() == [2]
    vague = fitted(*parts, sectors=BOTH, **settings)
    assert len(vague) == 0 and "is single" in vague.warnings[0]


def test_a_sector_holds_no_more_states_than_its_size():
    spectra = [
        fitted(matrices([0, 1, 2]), levels=3, sectors=(SearchedSector((0,), (0,), size),))
        for size in (3, 2)
    ]
    assert list(map(len, spectra)) == [3, 2]
    assert "at most 2 states shows 3" in spectra[1].warnings[0]


def test_poor_trial_states_are_named():
    spectrum = fitted(matrices([0, 6]), matrices([1, 3, 9], [[1, 0, 0.45], [0, 1, 0]]))
    assert spectrum.energies == pytest.approx([0, 1], abs=0.01)
    assert "the trial states are poor. Level 1 lies 1.3 below" in spectrum.warnings[0]


def test_a_state_that_is_still_falling_is_named():
    """The true second level, at 0.5, has 2% of the weight of one trial state."""
    spectrum = fitted(matrices([0, 0.5, 3], [[1, 0, 0], [0, 0.15, 1]]), matrices([1, 6]))
    assert spectrum.energies == pytest.approx([0, 1], abs=0.01)
    assert "has not levelled off" in spectrum.warnings[0]


def test_a_block_with_too_few_trial_states_is_named():
    """Its second state, at 1.5, has no trial state. An exact state shows no sign of one."""
    other = matrices([2, 6])
    spectrum = fitted(matrices([0, 1.5, 9], [[1, 0.01, 0.1]]), other)
    assert "too few trial states" in spectrum.warnings[0]
    assert not fitted(matrices([0]), other).warnings


def test_the_unmeasured_member_of_a_multiplet_raises_no_doubt():
    parts = matrices([0, 6]), matrices([1, 6]), matrices([1, 4], [[0.15, 1]])
    labels = [{"magnetisation": m, "momentum": [k]} for m, k in ((0, 0), (1, 1), (0, 1))]
    assert fitted(*parts, labels=labels).warnings
    spectrum = fitted(*parts, labels=labels, has_spin=True)
    assert spectrum.multiplicities.tolist() == [1, 3] and not spectrum.warnings
