"""What is being studied: Hamiltonians, states and product formulas."""
