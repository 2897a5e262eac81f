"""Whether a line (pq|rs) of an FCIDUMP file also stands for its partner (qp|rs).

With real orbitals it does: the symmetry is eightfold. With complex orbitals it is fourfold, and a
partner that is not listed is 0. Plane waves and orbitals of definite Lz are complex but have real
integrals, so the values alone do not tell.
"""

from collections.abc import Iterable
from itertools import combinations

from qspec.core.errors import InputError
from qspec.formats.foreign.integrals import (
    Indices,
    Integral,
    expand_by_symmetry,
    find_images,
    find_tolerance,
    swap_pair,
)
from qspec.formats.foreign.namelist import Header
from qspec.formats.foreign.notes import note

Values = dict[Indices, complex]
_READINGS = {
    8: "real orbitals, with eightfold symmetry",
    4: "complex orbitals, with fourfold symmetry",
}


def complete_integrals(
    lines: list[Integral], header: Header, momenta: Indices, orbitals: int, symmetry: int | None
) -> Values:
    """Add the two-electron integrals that an FCIDUMP file leaves out because of symmetry.

    Which ones to add depends on whether the orbitals are real, so that (pq|rs) = (qp|rs).

    Args:
        lines: The two-electron integrals that the file lists.
        header: The settings at the top of the file.
        momenta: Each orbital's angular or crystal momentum, used to recognise complex orbitals.
        orbitals: The number of spatial orbitals.
        symmetry: The user's choice: 8 for real orbitals, or 4 for complex ones. With None it is
            read from the header, or else inferred from the listed integrals.

    Returns:
        The listed and the added integrals, as {(p, q, r, s): value}.
    """
    tolerance = find_tolerance(lines)
    if symmetry is None and (symmetry := header.symmetry):
        note(f"took the integrals for those of {_READINGS[symmetry]}, by PERMSYM")
    if symmetry is not None:
        return expand_by_symmetry(lines, tolerance, is_real=symmetry == 8)
    values = expand_by_symmetry(lines, tolerance)
    present = {indices for indices, value in values.items() if abs(value) > tolerance}
    lone = {indices for indices in present if swap_pair(indices) not in values}
    unequal = {i for i in present - lone if abs(values[swap_pair(i)] - values[i]) > tolerance}
    is_spelled_out = present <= {line.indices for line in lines}
    if header.complex_flag == "IGENERAL" and not is_spelled_out:
        raise _ask("IGENERAL says that every integral is listed, but some are left out")
    is_complex = any(abs(value.imag) > tolerance for value in values.values())
    if is_complex or header.complex_flag == "IGENERAL":
        return values
    if not lone and not unequal:
        return expand_by_symmetry(lines, tolerance, is_real=True)
    if any(momenta):
        if found := _apply_momenta(lines, values, momenta, header.modulus, bool(unequal)):
            note(f"took the integrals for those of {_READINGS[4]}, by the header's momenta")
            return found
        note("did not use the header's momenta, which the integrals do not conserve")
    # In unrestricted files, the indices from `orbitals` up mean spin down.
    lacks_exchange = any(_lacks_exchange(indices, present, orbitals) for indices in lone)
    if header.complex_flag:
        if lacks_exchange and not unequal and not is_spelled_out:
            raise _ask(f"{header.complex_flag} is set, but the integrals are listed as if real")
        note(f"took the integrals for those of {_READINGS[4]}, by {header.complex_flag}")
        return values
    if unequal:
        paired = {i for i in present - lone if i[0] != i[1] and i[2] != i[3]}
        if len(lone) > len(paired) and not _are_forbidden(lone, present):
            line = max(one.line for one in lines if {one.indices, swap_pair(one.indices)} & unequal)
            raise _ask(f"line {line}: (pq|rs) and (qp|rs) differ, but most are given only once")
        symmetry = 4
    elif lacks_exchange:
        symmetry = 8
    else:
        symmetry = _judge_listing(values, present, lone, orbitals, is_spelled_out, tolerance)
    if symmetry == 4 or not lacks_exchange or not _is_triangular(lines):
        other = 12 - symmetry
        note(
            f"took the integrals for those of {_READINGS[symmetry]} (for {_READINGS[other]}, "
            f"give --integral-symmetry {other})"
        )
    return values if symmetry == 4 else expand_by_symmetry(lines, tolerance, is_real=True)


def _ask(reason: str) -> InputError:
    return InputError(
        f"{reason}. These could be {_READINGS[8]}, where (pq|rs) also stands for (qp|rs); or "
        f"{_READINGS[4]}, such as plane waves, where it does not. Choose with "
        "--integral-symmetry 8 or 4; in Python, integral_symmetry=8 or 4."
    )


def _apply_momenta(
    lines: list[Integral], values: Values, momenta: Indices, modulus: int, has_unequal: bool
) -> Values | None:
    """The integrals, if they conserve the header's momenta. Real orbitals may be so labelled too.

    As in NECI and HANDE, a line stands for its partner just where that conserves them as well.
    """

    def conserves(indices: Indices) -> bool:
        p, q, r, s = (momenta[index] for index in indices)
        return not ((p - q + r - s) % modulus if modulus else p - q + r - s)

    tolerance = find_tolerance(lines)
    broken = [i for i, value in values.items() if abs(value) > tolerance and not conserves(i)]
    if has_unequal:
        return None if broken else values
    pairs = [(p, q) for p, q in combinations(range(len(momenta)), 2) if momenta[p] != momenta[q]]
    if broken and not (
        all(conserves(swap_pair(i)) and swap_pair(i) not in values for i in broken)
        and any(_have_one_density(p, q, values, tolerance) for p, q in pairs)
    ):
        return None
    filled = expand_by_symmetry(lines, tolerance, is_real=True)
    return {indices: value for indices, value in filled.items() if conserves(indices)}


def _judge_listing(
    values: Values,
    present: set[Indices],
    lone: set[Indices],
    orbitals: int,
    is_spelled_out: bool,
    tolerance: float,
) -> int:
    """The symmetry, 4 or 8, if no (pq|rs) differs from (qp|rs), but the `lone` ones lack theirs."""
    distinct = {min(image for image, _ in find_images(indices)) for indices in lone}
    are_forbidden = _are_forbidden(lone, present)
    # A program that writes out all four equal integrals, time after time, would write all eight.
    if is_spelled_out and len(distinct) > 1:
        return 4
    if not are_forbidden:
        return 8
    # With real orbitals, (pq|pr) gives q and r one symmetry, and integrals that mix them.
    if any(p == r and q != s for p, q, r, s in lone):
        return 4
    pairs = {(p, q) for p, q, _, _ in lone} | set(combinations(range(orbitals), 2))
    if is_spelled_out or any(_have_one_density(p, q, values, tolerance) for p, q in pairs):
        raise _ask("the file has two readings")
    return 8


def _lacks_exchange(indices: Indices, present: set[Indices], orbitals: int) -> bool:
    """Whether (pq|qp) is missing, though any repulsion has |(pq|rs)|² ≤ (pq|qp) (rs|sr)."""
    p, q = indices[:2]
    turned = ((index + orbitals) % (2 * orbitals) for index in (q, p))
    return (p, q, q, p) not in present and (p, q, *turned) not in present


def _have_one_density(p: int, q: int, values: Values, tolerance: float) -> bool:
    """Whether |φ_p|² = |φ_q|², as for two plane waves, or an orbital and its conjugate."""
    between = values.get((p, p, q, q), 0)
    return all(abs(values.get((r,) * 4, 0) - between) <= tolerance for r in (p, q))


def _is_triangular(lines: list[Integral]) -> bool:
    """Whether both pairs of each line are in one order, as programs write real orbitals."""
    return all((p - q) * (r - s) >= 0 for p, q, r, s in (line.indices for line in lines))


def _are_forbidden(lone: set[Indices], present: set[Indices]) -> bool:
    """Whether some conserved momentum could forbid the partner of every lone integral.

    An integral changes the occupations by a vector of integers. No such momentum can forbid a
    change that is a sum or difference of those that occur.
    """
    size = 1 + max(map(max, present))

    def list_changes(integrals: Iterable[Indices]) -> set[Indices]:
        return {
            tuple((p == i) - (q == i) + (r == i) - (s == i) for i in range(size))
            for p, q, r, s in integrals
        }

    basis: dict[int, list[int]] = {}
    for change in sorted(list_changes(present)):
        _extend_basis(basis, list(change))
    partners = list_changes(map(swap_pair, lone))
    return all(_extend_basis(dict(basis), list(change)) for change in partners)


def _extend_basis(basis: dict[int, list[int]], vector: list[int]) -> bool:
    """Add a vector to an echelon basis over the integers, by Euclid. Whether it was not spanned."""
    is_new = False
    for column in range(len(vector)):
        while vector[column]:
            if column not in basis:
                basis[column] = vector
                return True
            quotient = vector[column] // basis[column][column]
            vector = [a - quotient * b for a, b in zip(vector, basis[column], strict=True)]
            if vector[column]:
                basis[column], vector, is_new = vector, basis[column], True
    return is_new
