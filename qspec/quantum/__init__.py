"""Runs Hadamard tests on Aer, a sampler or a device, and returns the real-time signal."""
