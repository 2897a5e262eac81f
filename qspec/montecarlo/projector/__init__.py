"""Guided walkers in continuous time, for the signal of one state and for a search."""
