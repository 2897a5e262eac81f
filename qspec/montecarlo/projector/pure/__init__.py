"""Pure estimates in the levels that a search has found: observables, and responses."""
