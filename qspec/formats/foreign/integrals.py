"""A molecule's integrals in an FCIDUMP file, and the symmetries that they have for any orbitals."""

from collections.abc import Iterable
from typing import NamedTuple

from qspec.core.errors import InputError

AGREEMENT = 1e-7
"""Two lines for one integral may differ by so many hartree, which is how they were rounded."""
Indices = tuple[int, ...]


class Integral(NamedTuple):
    """One integral of an FCIDUMP file, with the number of the `line` that it is on.

    Attributes:
        indices: Its orbitals, from 0: four for (pq|rs), two for h_pq, and none for the core energy.
    """

    line: int
    indices: Indices
    value: complex


def find_tolerance(integrals: Iterable[Integral]) -> float:
    """The difference below which two of a file's `integrals` count as equal.

    It is 1e-7 hartree, or 1e-7 of the largest integral if that is less.
    """
    return AGREEMENT * min(1.0, max((abs(one.value) for one in integrals), default=1.0))


def find_images(indices: Indices, value: complex = 0) -> list[tuple[Indices, complex]]:
    """List a molecular integral and its three partners by symmetry, each as (indices, value).

    For two electrons these are (pq|rs) = (rs|pq) = (sr|qp)* = (qp|sr)*. For one electron they are
    h_pq and h_qp*, each listed twice.

    Args:
        indices: The given integral's orbitals: (p, q, r, s) or (p, q).
        value: Its value. Leave it out if only the partners' indices are wanted.
    """
    orders = [indices, indices[2:] + indices[:2]]
    return [(o, value) for o in orders] + [(o[::-1], value.conjugate()) for o in orders]


def swap_pair(indices: Indices) -> Indices:
    """The indices of (qp|rs) from those of (pq|rs). The two are equal if the orbitals are real."""
    return (indices[1], indices[0], *indices[2:])


def expand_by_symmetry(
    integrals: Iterable[Integral], tolerance: float, is_real: bool = False
) -> dict[Indices, complex]:
    """Return {orbital indices: value} for a file's `integrals` and all their partners by symmetry.

    For example, (pq|rs) also gives (rs|pq), and h_pq gives h_qp*.

    Args:
        tolerance: If the file gives an integral twice, the first value is kept. `InputError` is
            raised if the two values differ by more than this.
        is_real: Whether the orbitals are real, so that (pq|rs) also gives (qp|rs).
    """
    found: dict[Indices, complex] = {}
    for line, indices, value in integrals:
        images = find_images(indices, value)
        if is_real:
            images += find_images(swap_pair(indices), value)
        if (indices, value.conjugate()) in images[2:4] or is_real:
            if abs(value.imag) > tolerance:
                raise InputError(
                    f"line {line}: this integral must be real, "
                    f"{'if the orbitals are' if is_real else 'or H is not Hermitian'}."
                )
            images = [(image, value.real) for image, _ in images]
        if indices not in found:
            found.update(images)
        elif abs(found[indices] - value) > tolerance:
            raise InputError(
                f"line {line}: an earlier line gave this integral another value. qspec reads a "
                f"Hermitian H{' of real orbitals' * is_real}, in the chemists' order (pq|rs)."
            )
    return found
