"""Molecules from FCIDUMP files."""

import copy
import gzip
import pickle
from functools import reduce
from itertools import product

import numpy as np
import pytest

import qspec
from tests.reference import DATA, ROOT, needs_data

TEXT = (ROOT / "tests/formats/hydrogen.fcidump").read_text()
BODY = TEXT.partition("&END\n")[2]
PUBLISHED = {
    "H2": ([-1.1373060, -0.5246156, -0.1627532], [0, 1, 0]),
    "HeH+": ([-2.8516005, -2.0427022, -1.8219968], [0, 1, 0]),
    "H4": ([-2.1026085, -1.9535164, -1.8081023], [0, 1, 1]),
    "LiH": ([-7.8820966, -7.7660049, -7.7487148], [0, 1, 0]),
}
"""Full CI by PySCF, and the spins."""


@pytest.fixture
def read(tmp_path):
    def written(text):
        (tmp_path / "FCIDUMP").write_bytes(text if isinstance(text, bytes) else text.encode())
        return qspec.read_hamiltonian(tmp_path / "FCIDUMP")

    return written


def levels(hamiltonian, count, route="exact", **settings):
    return qspec.compare(hamiltonian, levels=count, routes=[route], seed=1, **settings).spectra[
        route
    ]


def random_molecule(seed, size, electrons, ms2):
    """A file, and the same H from dense creation operators."""
    rng = np.random.default_rng(seed)
    one, two = rng.normal(size=(size,) * 2), 0.1 * rng.normal(size=(size,) * 4)
    one = one + one.T
    for axes in ((1, 0, 2, 3), (0, 1, 3, 2), (2, 3, 0, 1)):
        two = two + two.transpose(axes)
    lines = [f"&FCI NORB={size},NELEC={electrons},MS2={ms2} /", "0.25 0 0 0 0"]
    lines += [f"{two[i]:.17g} {' '.join(str(j + 1) for j in i)}" for i in np.ndindex(two.shape)]
    lines += [f"{one[p, q]:.17g} {p + 1} {q + 1} 0 0" for p in range(size) for q in range(p + 1)]
    factors = (
        [np.eye(2)] * (2 * size - q - 1) + [np.eye(2, k=1)] + [np.diag([1, -1])] * q
        for q in range(2 * size)
    )
    a = np.reshape([reduce(np.kron, row) for row in factors], (2, size, 4**size, 4**size))
    matrix = 0.25 * np.eye(4**size) + np.einsum("pq,spji,sqjk->ik", one, a, a, optimize=True)
    for (p, q, r, s), (x, y) in product(np.ndindex(two.shape), np.ndindex(2, 2)):
        matrix += two[p, q, r, s] / 2 * a[x, p].T @ a[y, r].T @ a[y, s] @ a[x, q]
    return "\n".join(lines), matrix


@pytest.mark.parametrize(("electrons", "ms2"), [(2, 0), (3, 1), (4, -2)])
def test_random_integrals_against_second_quantisation(read, electrons, ms2):
    text, matrix = random_molecule(electrons, 3, electrons, ms2)
    hamiltonian = read(text)
    assert np.allclose(hamiltonian.to_matrix(), matrix)
    ups, downs = (np.bitwise_count(half).astype(int) for half in np.divmod(np.arange(64), 8)[::-1])

    def sector(twice):
        inside = (ups + downs == electrons) & (ups - downs == twice)
        return np.linalg.eigvalsh(matrix[np.ix_(inside, inside)])

    spectrum = levels(hamiltonian, 9)
    assert spectrum.energies == pytest.approx(sector(ms2))
    # A level has a higher spin just if it is also in the sector of a higher MS2.
    is_higher = [np.isclose(sector(abs(ms2) + 2), energy).any() for energy in spectrum.energies]
    assert [label["spin"] for label in spectrum.labels] == [abs(ms2) / 2 + h for h in is_higher]
    assert qspec.exact_spectrum(hamiltonian).energies == pytest.approx(sector(ms2))
    assert qspec.exact_spectrum(hamiltonian).weights.sum() == pytest.approx(1)


@needs_data
@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.parametrize("route", ["exact", pytest.param("quantum", marks=pytest.mark.slow)])
def test_published_levels_and_spins(name, route):
    spectrum = levels(qspec.read_hamiltonian(DATA / f"molecules/{name}.fcidump"), 3, route)
    energies, spins = PUBLISHED[name]
    assert spectrum.energies == pytest.approx(energies, abs=1e-7 if route == "exact" else 1.6e-3)
    assert [label["spin"] for label in spectrum.labels] == spins


@needs_data
@pytest.mark.parametrize("route", ["exact", "quantum"])
def test_a_pauli_sum_shows_its_electrons(route):
    ion = qspec.read_hamiltonian(DATA / "molecules/HeH+.txt")
    assert levels(ion, 1, route).labels[0]["electrons"] == 3
    assert levels(ion, 1, route, sector={"electrons": 2}).energies[0] == pytest.approx(
        -2.851141, abs=1e-3
    )


def test_another_sector_may_be_chosen(read):
    [label] = levels(read(TEXT), 1, sector={"electrons": 1}).labels
    assert (label["electrons"], label["ms2"], label["spin"]) == (1, 1, 0.5)


def test_monte_carlo_keeps_to_the_sector(read):
    found = levels(read(TEXT), 2, "montecarlo", samples=2)
    assert found.energies == pytest.approx(levels(read(TEXT), 2).energies, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        " &FCI NORB=  2,NELEC= 2,MS2= 0,\n  ORBSYM=1,5,\n  ISYM=1\n /\n" + BODY,
        "&fci norb=2\nnelec=2\nms2=0\nuhf=.FALSE.\norbsym=2*1\n&end\n" + BODY,
        "$FCI NORB=2 NELEC=2 $END\n" + BODY.replace("E", "D"),
        TEXT + "-0.578 1 0 0 0\n0.670 2 0 0 0\n",
        TEXT.replace("\n", "\r\n"),
        gzip.compress(TEXT.encode(), mtime=0),
    ],
    ids=["Molpro", "lines", "exponents", "orbital energies", "Windows", "packed"],
)
def test_dialects(read, text):
    assert read(text) == read(TEXT)
    assert (read(text).electrons, read(text).ms2) == (2, 0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT.replace("&END", ""), "must end"),
        (TEXT.replace("NELEC=2", "NELEC=5"), "no state"),
        (TEXT.replace("NORB=2,", ""), "NORB"),
        (TEXT.replace("NORB=2", "NORB=9999"), "active space"),
        (TEXT.replace("MS2=0", "MS2=0,IUHF=1"), "five blocks"),
        (TEXT + "0.3 1 1 2 2", "line 12.*another value"),
        (TEXT + "0.3 1 1 3 3", "line 12.*no integral"),
        (TEXT + "0.3 1 0 1 1", "line 12.*no integral"),
        (TEXT + "0.3 0.1 1 1 1 2", "line 12.*four indices"),
        ("\n".join(TEXT.split("\n")[:7]), "cut short"),
    ],
    ids=range(10),
)
def test_a_doubtful_file_is_refused(read, text, message):
    with pytest.raises((qspec.InputError, qspec.TooLargeError), match=message):
        read(text)


def test_a_copy_keeps_its_sector(read):
    hamiltonian = read(TEXT.replace("NELEC=2", "NELEC=4"))
    for other in (
        hamiltonian.copy(),
        copy.deepcopy(hamiltonian),
        pickle.loads(pickle.dumps(hamiltonian)),
    ):
        assert levels(other, 1).labels[0]["electrons"] == 4
