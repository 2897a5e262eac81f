"""FCIDUMP files of real, complex and unrestricted orbitals, in each convention."""

import json

import numpy as np
import pytest

import qspec
from tests.formats import fcidump_trials as trials
from tests.reference import DATA, ROOT, needs_data

LZ = (ROOT / "tests/faults/files/two_lz_orbitals.fcidump").read_text()
UNMARKED = LZ.replace(" SYMLZ=1,-1,\n", "")
FOURFOLD, EIGHTFOLD = [-1.48, -1.42, -1.42, -1.36], [-1.48, -1.48, -1.36, -1.36]
LAYOUTS = ["restricted", "blocks", "spin orbitals"]


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "FCIDUMP").write_text(text)
        return qspec.read_hamiltonian(tmp_path / "FCIDUMP", **options)

    return written


def sector_levels(matrix, ups=1, downs=1):
    side = round(len(matrix) ** 0.5)
    down, up = map(np.bitwise_count, np.divmod(np.arange(len(matrix)), side))
    inside = (up == ups) & (down == downs)
    return np.linalg.eigvalsh(matrix[np.ix_(inside, inside)])


def rotated_file(rng, integrals, layout, is_complex, listing, **header):
    """Unrestricted files turn the orbitals of each spin in their own way."""
    up, down = (trials.random_rotation(rng, len(integrals.one) // 2, is_complex) for _ in "ud")
    turned = integrals.rotate(up, up if layout == "restricted" else down)
    turned.core = integrals.core
    return trials.write_fcidump(rng, turned, layout, not is_complex, listing, **header)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("listing", ["all", "unique", "any", "repeated"])
def test_rotated_orbitals_give_the_same_levels(read, layout, is_complex, listing):
    integrals = trials.random_integrals(np.random.default_rng(0), "point group", 3)
    rng = np.random.default_rng([len(layout), is_complex, len(listing)])
    found = read(rotated_file(rng, integrals, layout, is_complex, listing, electrons=3, ms2=1))
    expected = sector_levels(integrals.apply(np.eye(64)), 2, 1)
    assert qspec.exact_spectrum(found).energies == pytest.approx(expected)


@pytest.mark.slow
def test_circuits_count_each_state_of_unrestricted_orbitals_once(read):
    rng = np.random.default_rng(0)
    integrals = trials.random_integrals(rng, "real", 2)
    found = read(rotated_file(rng, integrals, "blocks", True, "unique"))
    spectrum = qspec.compare(found, levels=2, routes=["quantum"], seed=1).spectra["quantum"]
    expected = sector_levels(integrals.apply(np.eye(16)))[:2]
    assert spectrum.energies == pytest.approx(expected, abs=0.01)
    assert spectrum.multiplicities.tolist() == [1, 1]


@needs_data
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("is_complex", [False, True])
def test_rotated_orbitals_of_h4_give_its_published_levels(read, layout, is_complex):
    body = (DATA / "molecules/H4.fcidump").read_text().partition("&END")[2]
    one, two, core = np.zeros((4, 4)), np.zeros((4,) * 4), 0
    for value, *indices in np.loadtxt(body.splitlines()):
        p, q, r, s = np.array(indices, int) - 1
        if r >= 0:
            for left, right in [(a, b) for a in ((p, q), (q, p)) for b in ((r, s), (s, r))]:
                two[*left, *right] = two[*right, *left] = value
        elif p >= 0:
            one[p, q] = one[q, p] = value
        else:
            core = value
    spins = np.einsum("pq,rs->pqrs", np.eye(2), np.eye(2))
    integrals = trials.Integrals(np.kron(np.eye(2), one), np.kron(spins, two), core=core)
    rng = np.random.default_rng(1)
    found = read(rotated_file(rng, integrals, layout, is_complex, "unique", electrons=4))
    spectrum = qspec.compare(found, levels=3, routes=["exact"]).spectra["exact"]
    assert spectrum.energies == pytest.approx([-2.1026085, -1.9535164, -1.8081023], abs=1e-7)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("SYMLZ=1,-1,", FOURFOLD),
        ("KSYM", FOURFOLD),
        ("KSYM=1,2, KMOD=3,", FOURFOLD),
        ("PROPBITLEN=15,", FOURFOLD),
        ("PERMSYM=4,", FOURFOLD),
        ("PERMSYM=8,", EIGHTFOLD),
    ],
)
def test_the_header_chooses_the_symmetry(read, flags, expected):
    found = read(LZ.replace("SYMLZ=1,-1,", flags))
    assert sector_levels(found.to_matrix()) == pytest.approx(expected)


def test_a_file_with_two_readings_names_both_and_the_option(command, tmp_path):
    (tmp_path / "FCIDUMP").write_text(UNMARKED)
    status, _, errors = command("exact FCIDUMP --levels 4")
    assert status == 2
    assert all(word in errors for word in ("eightfold", "fourfold", "--integral-symmetry"))
    for symmetry, expected in ((4, FOURFOLD), (8, EIGHTFOLD)):
        output = command(f"exact FCIDUMP --levels 4 --json --integral-symmetry {symmetry}")[1]
        levels = json.loads(output)["spectra"]["exact"]["levels"]
        found = [level["energy"] for level in levels for _ in range(level["multiplicity"])]
        assert found == pytest.approx(expected)
    assert command("exact FCIDUMP --integral-symmetry 2")[0] == 2


def test_the_option_overrules_the_header(read):
    found = read(LZ.replace("SYMLZ=1,-1,", "PERMSYM=4,"), integral_symmetry=8)
    assert sector_levels(found.to_matrix()) == pytest.approx(EIGHTFOLD)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LZ, {"integral_symmetry": 2}, "4 or 8"),
        (LZ.replace("SYMLZ=1,-1", "PERMSYM=3"), {}, "PERMSYM must be"),
        (LZ.replace("SYMLZ=1,-1", "SYMLZ=1"), {}, "2 whole numbers"),
        (LZ.replace("UHF=", "0HF="), {}, "neither a name nor a value"),
        (LZ.replace("SYMLZ=1,-1,", "KSYM\n=.TRUE."), {}, "KSYM must be"),
        (LZ.replace("SYMLZ=1,-1", "TREL=.TRUE."), {}, "relativistic"),
        (LZ.replace(".FALSE.", ".TRUE."), {}, "turn a spin over"),
        (LZ.replace("-1.000000000000 1", "(-1,0.5) 1"), {}, "not Hermitian"),
        (LZ + "(0.1,0.2) 1 2 1 1\n0 0 0 0 0", {"integral_symmetry": 8}, "must be real"),
        (LZ + "(0.1,0.2) 1 2 0 0\n(0.1,0.2) 2 1 0 0", {}, "another value"),
    ],
    ids=range(10),
)
def test_a_doubtful_file_is_refused(read, text, options, message):
    with pytest.raises(qspec.InputError, match=message):
        read(text, **options)


def test_what_is_written_is_read_back(tmp_path):
    assert sum(trials.fcidump_round_trip(seed, tmp_path / "file") for seed in range(60)) < 4


def test_a_damaged_or_short_file_never_gives_something_else(tmp_path):
    assert 80 < sum(trials.damaged_fcidump(seed, tmp_path / "file") for seed in range(100)) < 100
