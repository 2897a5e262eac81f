"""Any conserved string chooses a sector, refusals are true, and labels mean something."""

from itertools import product

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp

import qspec
from benchmarks.hydrogen import molecule
from qspec.core.labels import in_words
from qspec.models import hubbard, ising, xxz
from tests.reference import ROOT

FAULTS = ROOT / "tests/faults/sectors"


def levels(hamiltonian, count, route="exact", **settings):
    result = qspec.compare(hamiltonian, levels=count, routes=[route], seed=1, **settings)
    return result.spectra[route]


def operator(name, n):
    words = name.split()
    term = "".join(word[0] for word in words), [int(word[1:]) for word in words], 1
    return SparsePauliOp.from_sparse_list([term], n)


def projected(hamiltonian, sector):
    """Every eigenvalue among the states on which some strings have given values."""
    n = hamiltonian.num_qubits
    misses = sum(np.eye(2**n) - v * operator(name, n).to_matrix() for name, v in sector.items())
    sizes, states = np.linalg.eigh(misses)
    inside = states[:, sizes < 1e-9]
    return np.linalg.eigvalsh(inside.conj().T @ hamiltonian.to_matrix() @ inside)


def exchange_x_and_z(hamiltonian):
    swap = str.maketrans("XZ", "ZX")
    return SparsePauliOp.from_list([(p.translate(swap), c) for p, c in hamiltonian.to_list()])


def random_symmetric(seed, n=6):
    """A few random terms, and some of the strings of one letter that commute with them all."""
    rng, found = np.random.default_rng(seed), []
    while not found:
        letters = rng.choice(list("IXYZ"), (rng.integers(2, 7), n), p=[0.55, 0.2, 0.05, 0.2])
        hamiltonian = SparsePauliOp(list(map("".join, letters)), rng.normal(size=len(letters)))
        for letter, chosen in product("XZ", product([0, 1], repeat=n)):
            name = " ".join(f"{letter}{qubit}" for qubit in np.flatnonzero(chosen))
            if name and hamiltonian.paulis.commutes(operator(name, n).paulis[0]).all():
                found.append(name)
    names = rng.choice(found, rng.integers(1, 4)).tolist()
    return hamiltonian, {name: int(rng.choice([1, -1])) for name in names}


@pytest.mark.parametrize(
    "seed", [*range(15), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(15, 40))]
)
def test_any_conserved_strings_choose_the_states_of_their_projector(seed):
    hamiltonian, sector = random_symmetric(seed)
    if not (truth := projected(hamiltonian, sector)).size:
        with pytest.raises(qspec.InputError, match="No state of H has"):
            levels(hamiltonian, 2, sector=sector)
        return
    spectrum = levels(hamiltonian, 2, sector=sector)
    listed = np.repeat(spectrum.energies, spectrum.multiplicities)
    assert listed == pytest.approx(truth[truth < listed[-1] + 1e-9], abs=1e-9)


@pytest.mark.parametrize("route", ["exact", "quantum", "montecarlo"])
@pytest.mark.parametrize(
    ("hamiltonian", "name"),
    [(xxz(4, -1.5), "X0 X1 X2 X3"), (ising(4, 0), "X3 X2 X1 X0"), (xxz(4, 0.5), "Z0 Z1 Z2 Z3")],
)
def test_a_string_that_mixes_sectors_or_has_another_name(hamiltonian, name, route):
    settings = {"samples": 20_000} if route == "montecarlo" else {}
    spectrum = levels(hamiltonian, 1, route, sector={name: -1}, **settings)
    truth = projected(hamiltonian, {name: -1})
    assert spectrum.energies[0] == pytest.approx(truth[0], abs=5 * spectrum.errors[0] + 1e-9)
    assert spectrum.multiplicities[0] == np.sum(truth < truth[0] + 1e-9)


@pytest.mark.long
@pytest.mark.parametrize("name", ["X0 X2 X4 X6", "X24 X2 X4 X6 X1 X7", "Z1 Z9 Z17 Z25"])
def test_a_loop_of_the_toric_code(name):
    """The value is from the 2^15 states in which every star is 1."""
    hamiltonian = qspec.read_hamiltonian(FAULTS / "toric32.txt")
    hamiltonian = exchange_x_and_z(hamiltonian) if "Z" in name else hamiltonian
    spectrum = levels(hamiltonian, 1, "montecarlo", sector={name: -1}, samples=300_000)
    assert spectrum.errors[0] < 1e-3
    assert spectrum.energies[0] == pytest.approx(-32.333202, abs=4 * spectrum.errors[0] + 1e-6)
    assert spectrum.labels[0][name] == -1


@pytest.mark.parametrize(
    ("hamiltonian", "sector", "words"),
    [
        (
            hubbard((3, 3), lattice="triangular"),
            {"electrons": 2, "momentum": [0, 1]},
            "Translations of electrons, which carry signs, are not used",
        ),
        (ising(4, boundary="open"), {"momentum": 0}, "none was found that leaves this H"),
        (ising(4, 0), {"momentum": 1}, "a translation changes the other conserved"),
        (ising(4, 0), {"momentum": 0}, "a translation changes the other conserved"),
        (
            SparsePauliOp(hubbard(3).paulis, hubbard(3).coeffs),
            {"spin": 0.5},
            "H conserves the total spin, but",
        ),
        (xxz(4, 0.5), {"spin": 1}, "no conserved quantity 'spin'"),
        (xxz(4, 0.5), {"Y0 Y1 Y2 Y3": 1}, "H conserves Y0 Y1 Y2 Y3, but"),
        (ising(4), {"X0 X1": 1}, "does not commute with -1 Z"),
        (ising(4), {"Z0+Z1": 0}, "change that sum"),
        (ising(4), {"X4": 1}, "qubits are 0 to 3"),
        (ising(4), {"colour": 1}, "no label of H"),
        (xxz(4), {"magnetisation": 0.5}, "No state of H has"),
    ],
)
def test_a_refusal_gives_the_true_reason(hamiltonian, sector, words):
    with pytest.raises(qspec.InputError, match=words):
        levels(hamiltonian, 2, sector=sector)


def test_a_conserved_sum_chooses_a_sector_although_it_is_no_label():
    spectrum = levels(ising(6, 0), 1, sector={"magnetisation": 1})
    assert (spectrum.energies, spectrum.multiplicities) == ([-2], [6])


def test_four_spins_have_no_electron_spin():
    fields = qspec.read_hamiltonian(FAULTS / "four_fields.txt")
    result = qspec.compare(fields, levels=3, routes=["exact"])
    spectrum = result.spectra["exact"]
    assert (spectrum.energies.tolist(), spectrum.multiplicities.tolist()) == (
        [-4, -2, 0],
        [1, 4, 6],
    )
    assert spectrum.labels[0] == {"parity": 1, "Z0": 1, "Z1": 1, "Z2": 1, "momentum": [0]}
    assert "spin" not in str(result)
    assert "momentum 0; Z0 1; Z1 1; Z2 1; Z3 1\n" in str(result)


def test_two_like_chains_have_no_electron_spin_either():
    chain, idle = xxz(3, 0, boundary="open"), SparsePauliOp("III")
    assert "spin" not in levels(chain.tensor(idle) + idle.tensor(chain), 1).labels[0]


def test_a_table_has_electrons_only_among_electrons():
    magnet = levels(xxz(4) + SparsePauliOp(["IIIZ", "IZII"], [0.3, 0.2]), 1)
    assert magnet.labels[0]["electrons"] == 2
    assert "magnetisation 0" in str(magnet) and "electrons" not in str(magnet)
    hydrogen = str(levels(molecule(np.outer([0, 1.4], [0, 0, 1]), True), 1))
    assert "electrons 2" in hydrogen and "spin 0" in hydrogen and "magnetisation" not in hydrogen


def test_a_table_has_the_shortest_strings_and_summarises_long_lists():
    label = {"Z0 Z1 Z2": [1, -1], "Z0 Z1": [-1, 1], "Z1 Z2 Z3": 1}
    assert in_words(label) == "Z2 -1; Z0 Z1 1 -1; Z0 Z3 1 -1"
    momenta = {"momentum": [[k, 0] for k in range(12)]}
    assert in_words(momenta) == "momentum (0,0) (1,0) … (11,0) (12 momenta)"
    assert in_words({f"Z{q}": -1 for q in range(50)}) == "Z0, Z1, …, Z49 (50 strings): -1"
