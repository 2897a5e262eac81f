"""The fit, which finds the energy levels in a signal. Nothing here knows a Hamiltonian."""
