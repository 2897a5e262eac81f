"""The local response: rotate ("turn") spins of a ground state, evolve, and read every qubit."""
