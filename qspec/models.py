"""Models on chains, lattices and graphs, as `SparsePauliOp`."""

from qspec.problem.magnets import heisenberg, ising, toric, xxz, xy
from qspec.problem.models import hubbard, rydberg

__all__ = ["heisenberg", "hubbard", "ising", "rydberg", "toric", "xxz", "xy"]
