"""The paper's worst-case bounds on shots, samples and errors. `cramer_rao` gives typical errors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qspec.core import checks
from qspec.core.errors import InputError
from qspec.core.grid import MAX_POINTS
from qspec.core.poles import KINDS
from qspec.problem.hamiltonian import as_hamiltonian
from qspec.problem.layers import layers, local_form
from qspec.problem.trotter import GROUPINGS

__all__ = ["Guarantee", "esprit_error", "pole_error", "samples", "shots", "trotter_error"]


@dataclass(frozen=True)
class Guarantee:
    """An error bound from one of the paper's theorems. It is proven only if `unmet` is empty.

    Attributes:
        bound: The value of the bound.
        unmet: Each assumption of the theorem that the inputs violate, in words.
        noise_limit: For ESPRIT, the largest error of a signal value that the theorem admits.
    """

    bound: float
    unmet: tuple[str, ...] = ()
    noise_limit: float | None = None

    @property
    def holds(self) -> bool:
        """Whether every condition is met."""
        return not self.unmet


def shots(epsilon: float, delta: float) -> int:
    """How many shots of a Hadamard test suffice to measure <Φ|exp(-iHt)|Φ> to a given error.

    Args:
        epsilon: The error allowed in the signal at one time.
        delta: The probability allowed for a larger error.

    Returns:
        The number of shots for each of the real and imaginary parts, by Hoeffding's inequality.

    Raises:
        InputError: An argument is not valid.
    """
    return _count(4 * math.log(4 / _chance(delta)), epsilon)


def samples(epsilon: float, delta: float) -> int:
    """How many Monte Carlo samples suffice to estimate one value of a signal to a given error.

    The estimate is a median of means, of a real <Φ|exp(-Hτ)|Φ> or <Φ|(1 - H / scale)^k|Φ>.

    Args:
        epsilon, delta: The error allowed, and the probability allowed for a larger one.

    Returns:
        The number of samples.

    Raises:
        InputError: An argument is not valid.
    """
    return _count(32 * math.log(1 / _chance(delta)), epsilon)


def trotter_error(
    hamiltonian: Any, time: float, steps: int, *, kind: str = "real", grouping: str = "terms"
) -> Guarantee:
    """A bound on the error of the signal at time t, if M first-order Trotter steps evolve it.

    It is Σ ‖[H_a, H_b]‖ t² / 2M, over pairs of the parts H_a into which a step splits H. Each norm
    is bounded by those of its Pauli commutators, so any number of qubits will do.

    Args:
        hamiltonian: H.
        time, steps: t and M.
        kind: "real" or "imaginary" time. The latter bound is 3e² times larger, and assumes that
            each local term is shifted to a lowest eigenvalue of zero, as method="paths" does.
        grouping: How H is split into parts. See `Trotter`.

    Returns:
        The bound, with any of its conditions that are unmet.

    Raises:
        InputError: An argument is not valid.
    """
    checks.choice("kind", kind, KINDS[:2])
    time, steps = abs(checks.finite("time", time)), checks.whole("steps", steps)
    checked = as_hamiltonian(hamiltonian)
    split = layers(checked, checks.choice("grouping", grouping, GROUPINGS), kind == "imaginary")
    owners = np.zeros(len(checked), int)
    for index, layer in enumerate(split):
        owners[np.concatenate(layer)] = index
    a, b = checked.anticommuting.nonzero()
    sizes = np.abs(checked.coeffs)
    commutators = 2 * float((sizes[a] * sizes[b])[owners[a] < owners[b]].sum())
    bound = commutators * time**2 / (2 * steps)
    if kind == "real":
        return Guarantee(bound)
    factors = (local_form(checked, factor)[1] for layer in split for factor in layer)
    least = math.ceil(time * sum(np.ptp(np.linalg.eigvalsh(matrix)) for matrix in factors))
    return Guarantee(3 * math.e**2 * bound, _unmet({f"at least {least:,} steps": steps >= least}))


def esprit_error(kind: str, energies: Any, weights: Any, points: int, noise: float) -> Guarantee:
    """A bound on the error of the energies that ESPRIT fits to a noisy signal, given their number.

    The error is the `matching_distance`: the largest mismatch with the true energies, over 2π.

    Args:
        kind: "real" or "imaginary" time, or "polynomial" for the signal <(1 - A / scale)^k>. Here
            A = H - shift, for the constant shift that the signal subtracts from H.
        energies: All the levels of A in the state, times the time step; or times 2π / scale for a
            polynomial signal.
        points: The number of values of the signal, K + 1.
        noise: A bound on the error of every value.
        weights: The weight of each level in the state.

    Returns:
        The bound, with any of its conditions that are unmet.

    Raises:
        InputError: An argument is not valid.
    """
    checks.choice("kind", kind, KINDS)
    levels, least, k, hankel = _check_arguments(
        checks.array("energies", energies), weights, points, noise
    )
    count = levels.size
    levels = np.sort(levels % (2 * math.pi) if kind == "real" else levels)
    gaps = np.diff(levels, append=[levels[0] + 2 * math.pi] * (kind == "real"))
    gap = gaps.min(initial=2 * math.pi) / (2 * math.pi)
    conditions = _sizes(k, count) | {"distinct levels": gap > 0}
    with np.errstate(all="ignore"):
        if kind == "real":
            c = k * gap / 2
            slack = 1 - 2 * c * count / ((c - 1) * k)
            conditions["K > 4 / gap, with the gap in units of 2π"] = c > 2 and slack > 0
            if not all(conditions.values()):
                return Guarantee(math.inf, _unmet(conditions), 0.0)
            limit = least * k * (c - 1) / (8 * c) * math.sqrt(slack / (2 * count))
            gain = 40 * math.sqrt(2) * count**2 * (c / (c - 1)) ** 1.5 / (slack * least * k)
        else:
            if kind == "imaginary":
                conditions["energies in [0, 2π)"] = 0 <= levels[0] <= levels[-1] < 2 * math.pi
                gap, factor = gap * math.pi * math.exp(-2 * math.pi), math.exp(2 * math.pi)
            else:
                conditions["energies in [0, π]"] = 0 <= levels[0] <= levels[-1] <= math.pi
                factor = 1.0
            conditions["K a multiple of the number of levels"] = k % count == 0
            limit = least * gap ** (3 * (count - 1)) / (32 * count**2 * math.sqrt(k))
            gain = (
                factor * 640 * math.sqrt(2) * count**5.5 * k**1.5 / least / gap ** (5 * (count - 1))
            )
    return _under_noise(conditions, k, hankel, limit, gain)


def pole_error(poles: Any, weights: Any, points: int, noise: float) -> Guarantee:
    """A bound on the error of the poles z_j that ESPRIT fits to a noisy signal Σ c_j z_j^k.

    Args:
        poles, weights: The true z_j, which may be any distinct complex numbers, and the c_j.
        points, noise: The number of values k = 0, 1, …, and a bound on the error of each.

    Returns:
        The bound, with any of its conditions that are unmet.

    Raises:
        InputError: An argument is not valid.
    """
    z, least, k, hankel = _check_arguments(
        checks.array("poles", poles, complex), weights, points, noise
    )
    conditions = _sizes(k, z.size) | {"distinct poles": np.unique(z).size == z.size}
    if not all(conditions.values()):
        return Guarantee(math.inf, _unmet(conditions), 0.0)
    vandermonde = z ** np.arange(k // 2 + 1)[:, None]
    whole, short = (np.linalg.svd(v, compute_uv=False) for v in (vandermonde, vandermonde[:-1]))
    limit = least * whole[-1] ** 2 * short[-1] / (4 * whole[0])
    with np.errstate(all="ignore"):
        gain = (
            (2 * z.size - 1) * 10 * math.sqrt(2 * z.size) * whole[0] ** 3 / short[-1] ** 5 / least
        )
    return _under_noise(conditions, k, hankel, limit, gain)


def _under_noise(
    conditions: dict[str, Any], k: int, hankel: float, limit: float, gain: float
) -> Guarantee:
    conditions = conditions | {f"noise of at most {limit / k:.3g}": hankel <= limit}
    return Guarantee(float(hankel and gain * hankel), _unmet(conditions), float(limit / k))


def _sizes(k: int, count: int) -> dict[str, Any]:
    return {"an even K": k % 2 == 0, f"at least {2 * count} points": k + 1 >= 2 * count}


def _unmet(conditions: dict[str, Any]) -> tuple[str, ...]:
    return tuple(f"needs {text}" for text, met in conditions.items() if not met)


def _check_arguments(
    levels: np.ndarray, weights: Any, points: Any, noise: Any
) -> tuple[np.ndarray, float, int, float]:
    """The levels, the least weight, K, and the bound on the norm of the noise's Hankel matrix."""
    sizes = checks.array("weights", weights)
    if levels.ndim != 1 or not levels.size or sizes.shape != levels.shape or sizes.min() <= 0:
        raise InputError("The levels and weights must be lists of one length, the weights above 0.")
    if checks.finite("noise", noise) < 0:
        raise InputError(f"noise must not be negative; got {noise}.")
    k = checks.whole("points", points, 2, MAX_POINTS) - 1
    return levels, float(sizes.min()), k, k * float(noise)


def _chance(delta: Any) -> float:
    if checks.positive("delta", delta) >= 1:
        raise InputError(f"delta is a probability, and must be below 1; got {delta}.")
    return float(delta)


def _count(numerator: float, epsilon: Any) -> int:
    if checks.positive("epsilon", epsilon) < 1e-100:
        raise InputError(f"epsilon must be at least 1e-100; got {epsilon}.")
    return math.ceil(numerator / epsilon**2)
