"""The overheads that decide how a run scales on a cluster, for the Heisenberg lattice of 16 × 16.

python -m benchmarks.scaling
"""

import pickle
import time
from concurrent.futures import ThreadPoolExecutor

from distributed import Client

import qspec


class Spy(ThreadPoolExecutor):
    """Notes when the first task is sent, and keeps the last."""

    first = None

    def submit(self, function, *arguments):
        self.first, self.task = self.first or time.perf_counter(), (function, *arguments)
        return super().submit(function, *arguments)


def echo(sampler, tallies):
    return tallies


if __name__ == "__main__":
    settings = {"levels": 2, "routes": ["montecarlo"], "method": "worldlines", "seed": 1}
    qspec.compare(qspec.models.heisenberg((4, 4)), max_time=1, **settings)  # Loads the kernels.
    with Spy(1) as spy:
        started = time.perf_counter()
        result = qspec.compare(
            qspec.models.heisenberg((16, 16)), samples=10_000, executor=spy, **settings
        )
    function, sampler, key, counts = spy.task
    tallies = function(sampler, key, dict(list(counts.items())[:1]))
    clock = time.perf_counter()
    qspec.estimate_spectrum(result.signals["montecarlo"])
    plan = sampler.plan
    print(
        f"Serial: {spy.first - started:.1f} s of planning, {time.perf_counter() - clock:.2f} s a "
        f"fit. An estimate takes {tallies[0].seconds:.2f} s, for {plan.settling} sweeps to settle "
        f"and {plan.sweeps} more. A task sends {len(pickle.dumps(sampler)) / 1e3:.0f} kB, and "
        f"returns {len(pickle.dumps(tallies)) / 1e3:.0f} kB."
    )
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        executor, clock = client.get_executor(pure=False), time.perf_counter()
        executor.submit(function, *spy.task[1:]).result()
        print(f"A new worker's first task takes {time.perf_counter() - clock:.1f} s.")
        clock = time.process_time()  # The scheduler runs in this process too.
        for future in [executor.submit(echo, sampler, tallies) for _ in range(300)]:
            future.result()
        print(
            f"A task costs the client and scheduler {(time.process_time() - clock) / 0.3:.1f} ms."
        )
