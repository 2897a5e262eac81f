"""The local response: turn some spins of a shallow ground state, evolve, and read every qubit."""
