"""Which states are one level."""

import numpy as np
import pytest

from qspec.core.eigenpairs import EffectiveEnergy, Eigenpair
from qspec.core.multiplets import group_into_levels, spectrum_of


def levels(*states, has_spin=False):
    """Each state is an energy, an error, and perhaps a magnetisation. Its noise is its own."""
    pairs = []
    for index, (energy, error, *rest) in enumerate(states):
        labels = [{"magnetisation": m} for m in {rest[0], -rest[0]}] if rest else [{}]
        pairs.append(Eigenpair(energy, error * np.eye(len(states))[index], 0.0, labels, index))
    return spectrum_of(group_into_levels(pairs, has_spin=has_spin), has_spin)


@pytest.mark.parametrize("vague", [0.7, 1.02, 1.3])
def test_a_vague_state_never_swallows_a_sharp_one(vague):
    found = levels((0, 0.001), (1, 0.003), (vague, 0.37), (2, 0.01))
    assert found.errors[found.energies == 1].tolist() == [0.003]
    assert found.multiplicities.tolist() == [1] * 4


def test_states_that_agree_closely_are_one_level():
    found = levels((0, 0.001), (1, 0.003), (1.002, 0.003), (2, 0.01))
    assert found.multiplicities.tolist() == [1, 2, 1]


def test_neighbours_in_a_dense_spectrum_stay_apart():
    found = levels((0, 0.001), (2, 0.002), (2.008, 0.002), (2.031, 0.002), (2.07, 0.002))
    assert found.multiplicities.tolist() == [1] * 5


def test_a_triplet_is_as_precise_as_its_best_member():
    found = levels((0, 0.001, 0), (1.05, 0.1, 0), (1, 0.001, 1), has_spin=True)
    assert found.multiplicities.tolist() == [1, 3]
    assert found.energies[1] == pytest.approx(1, abs=1e-4)
    assert found.errors[1] <= 0.001


def test_a_singlet_lends_no_precision_to_a_triplet_that_may_be_another_level():
    found = levels((0, 0.001, 0), (1, 0.001, 0), (1.2, 0.1, 0), (1.05, 0.1, 1), has_spin=True)
    assert all(found.errors[found.multiplicities > 1] > 0.05)
    assert found.multiplicities.sum() <= 5


@pytest.mark.parametrize(("apart", "count"), [(1e-9, 2), (0.1, 3)])
def test_a_doublet_with_one_curve_is_one_level_however_large_its_error(apart, count):
    def state(block, energy):
        curve = EffectiveEnergy(np.arange(3.0), np.full(3, energy), np.ones(3), np.ones(3), (0, 2))
        return Eigenpair(energy, np.zeros(1), 0.05, block=block, curve=curve)

    assert len(group_into_levels([state(0, 0), state(1, apart), state(2, 1)])) == count
