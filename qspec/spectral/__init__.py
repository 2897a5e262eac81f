"""From signals to levels. Nothing here knows a Hamiltonian."""
