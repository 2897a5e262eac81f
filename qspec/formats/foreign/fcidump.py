"""FCIDUMP: the integrals of a molecule.

The format is that of Knowles and Handy, Comput. Phys. Commun. 54, 75 (1989).
A Fortran namelist is followed by lines "value p q r s". Zeros among the indices mark an integral of
one electron, the energy of an orbital, or the core energy.
"""

import cmath
import re
from collections.abc import Iterator

import numpy as np

from qspec.core.errors import InputError
from qspec.formats.foreign.integrals import (
    Indices,
    Integral,
    expand_by_symmetry,
    find_images,
    find_tolerance,
)
from qspec.formats.foreign.namelist import Header, parse_header
from qspec.formats.foreign.notes import list_a_few, note
from qspec.formats.foreign.permutation_symmetry import complete_integrals
from qspec.formats.foreign.text import excerpt, number, with_plain_complex, without_comments
from qspec.problem.molecule import Molecule, jordan_wigner, require_room_for

_BLOCKS = ((0, 0, 0, 0), (1, 1, 1, 1), (0, 0, 1, 1), (0, 0), (1, 1))
"""The spin of each index in Molpro's five blocks, with 0 for up."""


def parse_fcidump(text: str, symmetry: int | None = None) -> Molecule:
    """Parse an FCIDUMP text into the molecule's qubit Hamiltonian, by the Jordan-Wigner mapping.

    The result is a `SparsePauliOp` that also holds the number of electrons, and N_up - N_down.

    Args:
        symmetry: The permutation symmetry of the integrals (pq|rs), if the user gave it: 8 for real
            orbitals, or 4 for complex ones.
    """
    text = without_comments(text)
    header, start = parse_header(text)
    require_room_for(header.size // 2 if "UHF" in header.unrestricted else header.size)
    lines = list(_parse_lines(text[start:], text.count("\n", 0, start) + 1, header.size))
    orbitals, momenta = header.size, header.momenta
    if header.unrestricted == ("IUHF",) or (header.unrestricted and _has_blocks(lines)):
        lines, momenta = _join_blocks(lines, orbitals), momenta * 2
    elif header.unrestricted:
        orbitals, momenta = orbitals // 2, momenta[::2] + momenta[1::2]
        lines = _sort_spins(lines, header.size)
    elif _has_blocks(lines):
        raise InputError("the integrals are in blocks by spin, but the header lacks IUHF=1.")
    _require_states(header, orbitals)
    require_room_for(orbitals)
    size = orbitals * (2 if header.unrestricted else 1)
    require_whole_file(lines, size, orbitals)
    tolerance = find_tolerance(lines)
    core, one, two = ([line for line in lines if len(line.indices) == n] for n in (0, 2, 4))
    operator = jordan_wigner(
        expand_by_symmetry(core, tolerance).get((), 0.0).real,
        _fill_array(expand_by_symmetry(one, tolerance), (size,) * 2),
        _fill_array(complete_integrals(two, header, momenta, orbitals, symmetry), (size,) * 4),
        is_restricted=not header.unrestricted,
    )
    return Molecule(operator, header.electrons, header.ms2)


def _parse_lines(text: str, first_line: int, size: int) -> Iterator[Integral]:
    """The integral on each line. A complex value is (re,im), or else two numbers in every line."""
    split = (with_plain_complex(line).replace(",", " ").split() for line in text.split("\n"))
    rows = [(place, words) for place, words in enumerate(split, first_line) if words]
    has_two_parts = 2 * sum(len(words) == 6 for _, words in rows) > len(rows)
    for place, words in rows:
        parts = [number(word) for word in words[:-4]]
        is_separator = parts == [0] and set(words[1:]) == {"0"} and place != rows[-1][0]
        value: complex | None
        if has_two_parts and len(parts) == 2 and all(p is not None and not p.imag for p in parts):
            value = complex(*(part.real for part in parts if part is not None))
        else:
            value = parts[0] if len(parts) == 1 and (is_separator or not has_two_parts) else None
        is_whole = all(re.fullmatch(r"\d{1,6}", word, re.ASCII) for word in words[-4:])
        if value is None or not cmath.isfinite(value) or not is_whole:
            raise InputError(
                f"line {place}: expected {'two numbers' if has_two_parts else 'a number'} and four "
                f"indices; got {excerpt(' '.join(words))}."
            )
        indices = [int(word) for word in words[-4:]]
        used = sum(index > 0 for index in indices)
        if max(indices) > size or used == 3 or not all(indices[:used]):
            raise InputError(f"line {place}: {indices} names no integral of {size} orbitals.")
        if used == 1:
            note("skipped the energies of the orbitals")
        else:
            yield Integral(place, tuple(index - 1 for index in indices[:used]), value)


def _has_blocks(lines: list[Integral]) -> bool:
    """Whether lines of zeros part the integrals, more often than a repeated core energy would."""
    zeros = [line for line in lines if not line.indices and not line.value]
    return len(zeros) >= len(_BLOCKS) - 1


def _join_blocks(lines: list[Integral], orbitals: int) -> list[Integral]:
    """The integrals of Molpro's five blocks by spin, with their indices changed to qubits."""
    layout = (
        "Unrestricted integrals come in five blocks, each ended by a line of zeros: up-up, "
        "down-down, up-down, and one electron up and down. If the indices are spin orbitals, "
        "write UHF=.TRUE. and no IUHF."
    )
    joined, block = [], 0
    for line in lines:
        spins = _BLOCKS[block] if block < len(_BLOCKS) else ()
        if spins and not line.indices and not line.value:
            block += 1
        elif len(line.indices) == len(spins):
            qubits = (p + spin * orbitals for p, spin in zip(line.indices, spins, strict=True))
            joined.append(line._replace(indices=tuple(qubits)))
        elif line is lines[-1] and not line.indices and block == len(_BLOCKS) - 1:
            return [*joined, line]
        else:
            raise InputError(f"line {line.line} does not belong in block {block + 1}. {layout}")
    if block < len(_BLOCKS):
        raise InputError(f"the file ends in block {block + 1}. Is it cut short? {layout}")
    return joined


def _sort_spins(lines: list[Integral], size: int) -> list[Integral]:
    """Integrals indexed by qubits, from alternating spin orbitals as in NECI and HANDE."""
    layout = "With UHF=.TRUE., the indices are spin orbitals: odd ones up, and even ones down."
    if size % 2:
        raise InputError(f"NORB={size} is odd. {layout}")
    kept, tolerance = [], find_tolerance(lines)
    for line in lines:
        spins = [index % 2 for index in line.indices]
        if spins[::2] == spins[1::2]:
            qubits = (index // 2 + index % 2 * size // 2 for index in line.indices)
            kept.append(line._replace(indices=tuple(qubits)))
        elif abs(line.value) > tolerance:
            raise InputError(f"line {line.line}: this integral would turn a spin over. {layout}")
    return kept


def _require_states(header: Header, orbitals: int) -> None:
    electrons, ms2 = header.electrons, header.ms2
    if orbitals < 1 or (electrons + ms2) % 2 or abs(ms2) > min(electrons, 2 * orbitals - electrons):
        raise InputError(f"no state has NORB={header.size}, NELEC={electrons} and MS2={ms2}.")


def _fill_array(values: dict[tuple[int, ...], complex], shape: tuple[int, ...]) -> np.ndarray:
    array = np.zeros(shape, complex)
    for indices, value in values.items():
        array[indices] = value
    return array if array.imag.any() else array.real.copy()


def require_whole_file(lines: list[Integral], size: int, orbitals: int) -> None:
    """Raise `InputError` if an FCIDUMP file seems to have been cut short.

    The evidence is a lack of integrals that normally come last: the one-electron terms h_pq and the
    core energy. If the file passes but lacks some of those, the user is told that they count as 0.

    Args:
        lines: The file's integrals, in the order of its lines.
        size: The number of orbital indices: `orbitals`, or twice that if each spin has its own.
        orbitals: The number of spatial orbitals.
    """
    given = {image for line in lines for image, _ in find_images(line.indices)}
    one = [indices for indices in given if len(indices) == 2]
    if not one:
        raise InputError("there is no integral of one electron. Is the file cut short?")
    bare, has_core = sorted(set(range(size)).difference(*one)), () in given
    if lines[-1].indices and not (has_core and lines[0].indices):
        if bare and (not has_core or size - 1 in bare):
            lack = f"orbital {bare[0] % orbitals + 1} has no one-electron term"
        else:
            missing = _find_missing(lines, given, size, has_core)
            names = " ".join(str(index % orbitals + 1) for index in missing)
            lack = f"the integral {names}{' 0' * (4 - len(missing))} is missing" if missing else ""
        if lack:
            raise InputError(
                f"{lack}, so the file seems to be cut short. If it is whole, end it with the core "
                "energy, as in 0.0 0 0 0 0."
            )
    if bare:
        unnamed = sorted({p % orbitals + 1 for p in bare})
        note(f"found no one-electron term for orbital {list_a_few(unnamed)}, and took it to be 0")
    if not has_core:
        note("found no core energy, and took it to be 0, which is wrong if the file is cut short")


def _find_missing(lines: list[Integral], given: set[Indices], size: int, has_core: bool) -> Indices:
    """An integral of the same kind as the last line, which should have followed it; or none."""
    last, tolerance = lines[-1].indices, find_tolerance(lines)
    # In a lattice model, with no (pp|qq), a site may well have no energy or repulsion.
    is_molecule = (0, 0, 1, 1) in given
    missing = [p for p in range(size) if (p,) * len(last) not in given]
    is_next = len(last) == 2 and all(p >= max(last) for p in missing)
    if size - 1 in missing and len(missing) < size and (is_molecule or is_next):
        return (missing[0],) * len(last)
    if not is_molecule or has_core or len(last) != 2:
        return ()
    # No symmetry forbids h_pq unless it forbids (pq|rr) too.
    strong = (line.indices for line in lines if abs(line.value) > tolerance)
    images = (image for i in strong if len(i) == 4 for image, _ in find_images(i))
    return min(((p, q) for p, q, r, s in images if r == s and (p, q) not in given), default=())
