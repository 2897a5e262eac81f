"""The time of a jump in a search on long Ising rings, with the guide's tail and without it.

python -m benchmarks.jumps
"""

import numpy as np

import qspec
from benchmarks.references import ising_ring
from qspec.montecarlo.projector.search import guide

if __name__ == "__main__":
    settings = {"levels": 1, "routes": ["montecarlo"], "method": "population", "threads": 1}
    qspec.compare(qspec.models.ising(14), max_time=1, **settings)  # Compiles.
    for n, partners in ((256, guide.PARTNERS), (1024, guide.PARTNERS), (1024, ())):
        guide.PARTNERS = partners
        result = qspec.compare(qspec.models.ising(n, 2), samples=200_000, seed=1, **settings)
        found, cost = result.spectra["montecarlo"], result.signals["montecarlo"].record["cost"]
        miss = np.abs(found.energies[0] - ising_ring(n, 2)[0])
        print(
            f"{n} spins, {'without' if partners else 'with'} the tail: "
            f"{1e9 * cost['worker_seconds'] / cost['jumps']:.0f} ns a jump, readings included; "
            f"E0 ± {found.errors[0]:.2g}, off by {miss:.2g}",
            flush=True,
        )
