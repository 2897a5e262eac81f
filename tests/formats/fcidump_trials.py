"""Integrals in every convention of FCIDUMP, and two properties of its reader, each for one seed."""

import re
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from scipy import sparse
from scipy.stats import ortho_group, unitary_group

import qspec
from tests.formats.trials import JUNK, pick
from tests.formats.writers import SAVINGS

KINDS = ("real", "point group", "plane waves", "Lz", "complex")


@dataclass
class Integrals:
    """h_pq and (pq|rs) of spin orbitals, up before down, and the orbitals' momenta if any."""

    one: np.ndarray
    two: np.ndarray
    momenta: tuple = ()
    core: float = 0.7

    def rotate(self, up, down):
        u = sparse.block_diag([up, down]).toarray()
        two = self.two
        for factor in (u.conj(), u, u.conj(), u):
            two = np.tensordot(two, factor, (0, 0))
        return Integrals(u.conj().T @ self.one @ u, two)

    def apply(self, vectors):
        """H = core + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q, on the columns."""
        a = annihilators(len(self.one))
        once = np.array([a_q @ vectors for a_q in a])
        twice = np.array([[a_s @ vector for a_s in a] for vector in once])
        inner = np.tensordot(self.two / 2, twice, ((1, 3), (0, 1)))
        outer = np.tensordot(self.one, once, 1) + [create(a, row) for row in inner]
        return self.core * vectors + create(a, outer)


def create(a, vectors):
    return sum(a_p.T @ vector for a_p, vector in zip(a, vectors, strict=True))


@cache
def annihilators(modes):
    rows = (
        [np.eye(2)] * (modes - q - 1) + [np.eye(2, k=1)] + [np.diag([1, -1])] * q
        for q in range(modes)
    )
    return [sparse.csr_array(reduce(np.kron, row)) for row in rows]


def random_integrals(rng, kind, n):
    """A repulsion, as a sum of squares of densities, with the zeros of this kind of orbital."""
    densities, one = rng.normal(size=(2 * n, n, n)) / 3, rng.normal(size=(n, n))
    densities, one = densities + densities.swapaxes(1, 2), one + one.T
    m = rng.integers(4, size=n) if kind == "point group" else np.zeros(n, int)
    change, momenta = m[:, None] ^ m, ()
    is_allowed = change[:, :, None, None] == change
    if kind == "plane waves":
        m = rng.permutation(n)
        change, densities = (m[:, None] - m) % n, np.ones((1, n, n))
        is_allowed = (change[:, :, None, None] + change) % n == 0
        is_allowed = is_allowed * rng.uniform(0.2, 1, n)[np.minimum(change, n - change)]
        momenta = tuple(m)
    elif kind == "Lz":
        m = rng.permutation([1, -1, 0, 0][:n])
        radial = [np.argmax(abs(m) == 1) if m[p] else p for p in range(n)]
        change, densities = m[:, None] - m, densities[:, radial][:, :, radial]
        is_allowed = change[:, :, None, None] + change == 0
        is_allowed, momenta = is_allowed / (1 + abs(change)), tuple(m)
    two = np.einsum("kpq,krs->pqrs", densities, densities) * is_allowed
    spins = np.einsum("pq,rs->pqrs", np.eye(2), np.eye(2))
    found = Integrals(np.kron(np.eye(2), one * (change == 0)), np.kron(spins, two), momenta)
    if kind == "complex":
        return found.rotate(*[unitary_group.rvs(n, random_state=rng)] * 2)
    return found


def random_rotation(rng, n, is_complex):
    return (unitary_group if is_complex else ortho_group).rvs(n, random_state=rng)


def choose_entries(rng, array, is_real, listing):
    """The indices to write: all; or of each equal set the largest, or any few in any order."""
    sets = {}
    for index in map(tuple, np.argwhere(abs(array) > 1e-13).tolist()):
        equal = {index, index[2:] + index[:2]}
        equal |= {(*one[1::-1], *one[2:]) for one in equal if is_real}
        equal |= {one[::-1] for one in equal} | {one[2:] + one[:2] for one in equal}
        equal |= {one[::-1] for one in equal}
        sets[max(equal)] = sorted(equal)
    if listing == "all":
        return sorted(index for equal in sets.values() for index in equal)
    if listing == "unique":
        return sorted(sets)
    repeats = 1 if listing == "any" else 3
    chosen = [pick(rng, s) for s in sets.values() for _ in range(rng.integers(repeats) + 1)]
    return [chosen[k] for k in rng.permutation(len(chosen))]


def write_fcidump(rng, integrals, layout, is_real, listing, flags="", electrons=2, ms2=0):
    """The file. `layout` is "restricted", Molpro's "blocks", or NECI's "spin orbitals"."""
    n = len(integrals.one) // 2
    is_complex = abs(integrals.two.imag).max() + abs(integrals.one.imag).max() > 0
    forms = ["({0.real:.16E},{0.imag:.16E})", "( {0.real!r}, {0.imag!r})", "{0.real} {0.imag}"]
    form = pick(rng, forms if is_complex else ["{0.real:.16g}", "{0.real:23.16E}", forms[0]])
    two, one = (choose_entries(rng, a, is_real, listing) for a in (integrals.two, integrals.one))

    def write(value, indices=()):
        numbers = [p % n * 2 + p // n if layout == "spin orbitals" else p % n for p in indices]
        numbers = [p + 1 for p in numbers] + [0] * (4 - len(indices))
        return f"{form.format(complex(value))} {' '.join(map(str, numbers))}\n"

    def block(*spins):
        array, entries = (integrals.one, one) if len(spins) == 1 else (integrals.two, two)
        if layout == "blocks" and spins == (0, 1):
            entries = [i if i[0] < n else i[2:] + i[:2] for i in entries]
        kept = [i for i in entries if tuple(p // n for p in i[::2]) == spins]
        return "".join(write(array[i], i) for i in kept)

    if layout == "restricted":
        body = block(0, 0) + block(0)
    elif layout == "blocks":
        flags += " IUHF=1,"
        body = "".join(block(*spins) + write(0) for spins in [(0, 0), (1, 1), (0, 1), (0,), (1,)])
    else:
        flags += " UHF=.TRUE."
        body = "".join(block(*spins) for spins in [(0, 0), (1, 1), (0, 1), (1, 0), (0,), (1,)])
    size = 2 * n if layout == "spin orbitals" else n
    header = f" &FCI NORB={size},NELEC={electrons},MS2={ms2},\n ISYM=1,\n {flags}\n &END\n"
    return header + body + write(integrals.core)


def random_file(rng):
    """The integrals, their file, and the symmetry that was used in it."""
    kind, n = pick(rng, KINDS), pick(rng, [2, 3, 3, 4])
    layout = pick(rng, ["restricted", "restricted", "blocks", "spin orbitals"])
    n = min(n, 3) if kind == "complex" or layout != "restricted" else n
    integrals, is_real, flags = random_integrals(rng, kind, n), kind in KINDS[:2], ""
    if layout != "restricted" and kind in ("real", "complex"):
        integrals = integrals.rotate(*(random_rotation(rng, n, not is_real) for _ in "ud"))
    listing = pick(rng, ["all", "unique", "any", "repeated"])
    momenta = ",".join(map(str, np.repeat(integrals.momenta, 1 + (layout == "spin orbitals"))))
    if kind == "Lz":
        flags = pick(rng, ["", "KSYM\n", f"SYMLZ={momenta},"])
    elif kind == "plane waves":
        flags = pick(rng, ["", "PROPBITLEN=15,", f"KSYM={momenta}, KMOD={n},"])
    elif kind == "real" and layout == "restricted":
        flags = pick(rng, ["", f"SYMLZ={n}*0,", "UHF=.FALSE."])
    if not flags and rng.random() < 0.2:
        flags = f"PERMSYM={8 if is_real else 4},"
    text = write_fcidump(rng, integrals, layout, is_real, listing, flags)
    return integrals, text, 8 if is_real else 4


def is_same(found, integrals, core=None):
    vector = np.random.default_rng(0).normal(size=2 ** len(integrals.one))
    expected = integrals.apply(vector) + (0 if core is None else core - integrals.core) * vector
    matrix = found.to_matrix(sparse=True, force_serial=True)
    return matrix.shape[0] == vector.size and np.abs(matrix @ vector - expected).max() < 1e-9


def fcidump_round_trip(seed, path):
    """A file is read as it was written, or both readings are named and the option gives it.

    Returns whether the option was needed.
    """
    rng = np.random.default_rng(seed)
    integrals, text, symmetry = random_file(rng)
    path.write_bytes(SAVINGS[pick(rng, SAVINGS)](text))
    try:
        found, is_refused = qspec.read_hamiltonian(path), False
    except qspec.InputError as error:
        assert "--integral-symmetry 8 or 4" in str(error), (seed, error)
        found, is_refused = qspec.read_hamiltonian(path, integral_symmetry=symmetry), True
    assert is_same(found, integrals), (seed, text)
    return is_refused


def damaged_fcidump(seed, path):
    """With one token damaged, or its end cut off, a file is refused or read as it was written.

    A file that has lost only its last line states a core energy of 0, and one whose setting has
    another name does not have that setting. Returns whether it was refused.
    """
    rng = np.random.default_rng(seed)
    integrals, text, _ = random_file(rng)
    tokens = list(re.finditer(r"[A-Z]{2,}\d?|[-+]?[\d.]*\d(?:[eE][+-]\d+)?", text))
    token = pick(rng, pick(rng, [tokens[:20], tokens[-20:], tokens]))
    junk = [word for word in JUNK if not (word.isalpha() and token[0][0].isalpha())]
    damage = pick(rng, [*junk, *[""] * 4, *[f"{token[0]} {token[0]}"] * 2])
    changed, core = text[: token.start()] + damage + text[token.end() :], None
    if rng.random() < 0.3:
        lines = text.splitlines(True)
        lost = rng.integers(1, pick(rng, [6, len(lines)]))
        changed, core = "".join(lines[:-lost]), 0
    path.write_text(changed)
    try:
        found = qspec.read_hamiltonian(path)
    except qspec.InputError:
        return True
    assert is_same(found, integrals, core), (seed, changed)
    return False
