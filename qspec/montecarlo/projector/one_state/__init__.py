"""The signal of one given state, from independent populations."""
