"""Spin models on chains and rectangular lattices, as `SparsePauliOp`."""

from qspec.problem.models import heisenberg, ising, xxz

__all__ = ["heisenberg", "ising", "xxz"]
