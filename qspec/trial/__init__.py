"""Cheap classical approximations to the low states of H, from which every route sets out."""
