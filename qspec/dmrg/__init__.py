"""The lowest levels by DMRG, extrapolated to an infinite bond dimension."""
