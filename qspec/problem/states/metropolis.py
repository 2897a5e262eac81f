"""A state given by the user's amplitude function, and sampled by Metropolis."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qspec.core import checks
from qspec.core.errors import InputError, NotApplicableError
from qspec.problem.states.base import LOG_ZERO, State, logarithm, normalise_amplitudes
from qspec.problem.states.vector import Vector

CHAINS = 256
MAX_SWEEPS = 512
MAX_R_HAT = 1.05
MAX_CIRCUIT_QUBITS = 16


class Metropolis(State):
    """A state given by a function for its amplitudes Φ(x), which need not be normalised.

    Configurations are drawn from |Φ|² by the Metropolis algorithm. Each comes from a separate
    Markov chain, so they are independent. A test run first finds how long the chains must be.
    """

    _stored_as = "Metropolis"
    is_normalised = False

    def __init__(
        self,
        function: Callable[[np.ndarray], Any],
        num_qubits: int,
        log: bool,
        starts: np.ndarray | None,
    ) -> None:
        super().__init__(num_qubits, "function")
        self._function, self._log = function, log
        if starts is None:
            rng = checks.stream(0)
            starts = rng.random((16 * CHAINS, num_qubits)) < rng.random((16 * CHAINS, 1))
        starts = starts.astype(np.uint8)
        self._starts = starts[self.log_amplitudes(starts).real > LOG_ZERO / 2][:CHAINS]
        if not len(self._starts):
            raise InputError(
                "The amplitude is zero on every configuration that was tried. Give some where it "
                "is not, as `start`."
            )

    def log_amplitudes(self, configurations: np.ndarray) -> np.ndarray:
        # Signed integers, so that the user's 1 - 2 x does not wrap around.
        values = np.asarray(self._function(configurations.astype(np.int64)))
        if values.shape != (len(configurations),):
            raise InputError(
                f"The amplitude function must return one number for each row: shape "
                f"({len(configurations)},); got {values.shape}."
            )
        if self._log:
            values = np.where(np.isneginf(values.real), LOG_ZERO, values)
        values = checks.array("The amplitudes", values, complex)
        return (values if values.imag.any() else values.real) if self._log else logarithm(values)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chains = self._starts[rng.integers(len(self._starts), size=count)]
        return self._advance(chains, self._trial[0], rng)[0]

    def vector(self) -> np.ndarray:
        return normalise_amplitudes(super().vector(), "The amplitude function")

    def circuit(self) -> QuantumCircuit:
        if self.num_qubits > MAX_CIRCUIT_QUBITS:
            raise NotApplicableError(
                f"An amplitude function has no circuit beyond {MAX_CIRCUIT_QUBITS} qubits."
            )
        return Vector(self.vector()).circuit()

    @property
    def r_hat(self) -> float:
        """The convergence diagnostic: Gelman and Rubin's R̂, which is 1 for chains that mix."""
        return self._trial[1]

    @property
    def warnings(self) -> list[str]:
        return [
            f"The Metropolis chains did not converge in {MAX_SWEEPS} sweeps (R-hat is "
            f"{self.r_hat:.3g}), so the signal may be biased. Use a smoother amplitude function, "
            "or a matrix product state."
        ] * (self.r_hat > MAX_R_HAT)

    @cached_property
    def _trial(self) -> tuple[int, float]:
        """The sweeps that a chain needs, and R̂ of log |Φ| and the number of ones after them."""
        rng, sweeps = checks.stream(1), 8
        chains = self._starts[np.arange(CHAINS) % len(self._starts)]
        chains = self._advance(chains, sweeps, rng)[0]
        while True:
            sweeps *= 2
            chains, history = self._advance(chains, sweeps, rng)
            halves = np.concatenate(np.split(history, 2), axis=2)
            within = halves.var(axis=0, ddof=1).mean(axis=1) + 1e-12
            r_hat = float(np.sqrt(np.maximum(halves.var(axis=(0, 2)) / within, 1)).max())
            if r_hat <= MAX_R_HAT or sweeps >= MAX_SWEEPS:
                return sweeps, r_hat

    def _advance(
        self, chains: np.ndarray, sweeps: int, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Metropolis sweeps that flip one or two qubits. Pairs keep parity, and may keep number."""
        rows, logs = np.arange(len(chains)), self.log_amplitudes(chains).real
        history = []
        for _ in range(sweeps):
            for _ in range(self.num_qubits):
                first, second = rng.integers(self.num_qubits, size=(2, len(chains)))
                proposed = chains.copy()
                proposed[rows, first] ^= 1
                proposed[rows, second] ^= (rng.random(len(chains)) < 0.5).astype(np.uint8)
                new = self.log_amplitudes(proposed).real
                accepted = 2 * (logs - new) < rng.exponential(size=len(chains))
                chains[accepted], logs[accepted] = proposed[accepted], new[accepted]
            history.append([logs.copy(), chains.sum(axis=1)])
        return chains, np.array(history, float)

    def _content(self) -> list[Any]:
        starts = self._starts[np.arange(CHAINS) % len(self._starts)]
        probes = self._advance(starts, 4, checks.stream(2))[0]
        logs = self.log_amplitudes(probes)
        return [probes, logs - logs[0]]
