"""Builds Hadamard-test circuits, and runs nothing."""
