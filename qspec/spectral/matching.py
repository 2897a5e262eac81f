"""Matching the levels of one list with those of another."""

import numpy as np


def twins(distances: np.ndarray, reach: np.ndarray | float) -> dict[int, int]:
    """A map from the index of a level in one list to the index of its match in a second list.

    Two levels match if each is the other's nearest, and they are within `reach`.

    Args:
        distances: Between the levels of the first list, as rows, and those of the second.
        reach: The largest distance of a match: one number, or one for each entry of `distances`.
    """
    if not distances.size:
        return {}
    nearest, back = distances.argmin(axis=1), distances.argmin(axis=0)
    within = distances <= reach
    return {i: int(j) for i, j in enumerate(nearest) if back[j] == i and within[i, j]}
