"""The rms error of the two lowest levels beside the Cramér-Rao bound, and the speed of fits."""

import resource
import time

import numpy as np

import qspec


def with_shots(exact, shots, rng):
    """An exact real-time signal as Hadamard tests would measure it."""
    parts = np.array([exact.values.real, exact.values.imag])
    means = 2 * rng.binomial(shots, np.clip((1 + parts) / 2, 0, 1)) / shots - 1
    errors = np.sqrt((1 - means**2) / shots)
    return qspec.Signal("real", exact.times, [1, 1j] @ means, [1, 1j] @ errors, shift=exact.shift)


def measure(g, runs=200):
    """Ring of 7, Φ_optimal, dt 0.1, 41 points, 4,200 shots, no Trotter error."""
    problem = qspec.models.ising(7, g), "optimal"
    exact = qspec.exact_signal(*problem, dt=0.1, points=41)
    levels = qspec.exact_spectrum(*problem, levels=2)
    rng = np.random.default_rng(g)
    signals = [with_shots(exact, 4200, rng) for _ in range(runs)]

    def rms(**method):
        found = [qspec.estimate_spectrum(signal, **method).energies for signal in signals]
        if method:  # The paper's method is granted the poles that are nearest the truth.
            found = [e[np.abs(e[:, None] - levels.energies).argmin(axis=0)] for e in found]
        return np.sqrt(np.mean([(e[:2] - levels.energies) ** 2 for e in found], axis=0))

    bound = qspec.cramer_rao(signals[0], levels.energies, levels.weights)
    return {"qspec": rms(), "paper": rms(method="esprit"), "bound": bound}


def joint(runs=60):
    """A damped real-time signal and a Monte Carlo one, of the ring of 7 at g = 2."""
    problem = qspec.models.ising(7, 2), "optimal"
    truth = qspec.exact_spectrum(*problem, levels=2).energies
    exact = qspec.exact_signal(*problem, dt=0.1, points=41)
    damped = qspec.Signal(
        "real", exact.times, 0.8 * exact.values * np.exp(-0.5 * exact.times), shift=exact.shift
    )
    misses = {"damped": [], "Monte Carlo": [], "joint": []}
    for seed in range(runs):
        real = with_shots(damped, 4200, np.random.default_rng(seed))
        imaginary = qspec.imaginary_time_signal(*problem, samples=4200, seed=seed)
        for name, signals in zip(misses, ([real], [imaginary], [real, imaginary]), strict=True):
            misses[name].append(
                np.append(qspec.estimate_spectrum(*signals).energies, [np.nan] * 2)[:2] - truth
            )
    return {name: np.sqrt(np.nanmean(np.square(found), axis=0)) for name, found in misses.items()}


def fit_seconds(points, damping):
    exact = qspec.exact_signal(qspec.models.ising(7, 2), "optimal", dt=0.1, points=points)
    values = exact.values * np.exp(-damping * exact.times / exact.times[-1])
    signal = with_shots(qspec.Signal("real", exact.times, values), 4200, np.random.default_rng(0))
    started = time.perf_counter()
    qspec.estimate_spectrum(signal)
    return time.perf_counter() - started


if __name__ == "__main__":
    np.set_printoptions(precision=4, suppress=True)
    for g in (4, 2):
        print(f"g = {g}, rms error of E0 and E1:", measure(g))
    print("Joint fit, rms error of E0 and E1:", joint())
    for points in (41, 10_000):
        plain, damped = fit_seconds(points, 0), fit_seconds(points, 2)
        print(f"{points} points: {plain:.2f} s, or damped {damped:.2f} s")
    print(f"Peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
