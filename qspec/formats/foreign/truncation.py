"""Signs that an FCIDUMP file has lost its end. Programs end theirs with the core energy."""

from qspec.core.errors import InputError
from qspec.formats.foreign.integrals import Indices, Integral, find_images, find_tolerance
from qspec.formats.foreign.notes import list_a_few, note


def require_whole_file(lines: list[Integral], size: int, orbitals: int) -> None:
    """Refuse an FCIDUMP file that lacks both its last line and integrals that a molecule has.

    Args:
        size: The number of indices: the `orbitals`, or twice as many if they are unrestricted.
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
