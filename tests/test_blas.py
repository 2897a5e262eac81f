"""The limit on BLAS holds while any call runs, and ends with the last."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import permutations

import pytest
from threadpoolctl import threadpool_limits

from qspec.core import blas


class LimitForEachThread(threading.local):
    """As MKL has it. It is its own controller."""

    num_threads = 3

    @property
    def lib_controllers(self):
        return [self]

    @contextmanager
    def limit(self, limits):
        before, self.num_threads = self.num_threads, limits
        yield
        self.num_threads = before


def limits():
    return [controller.lib_controllers[0].num_threads for controller in blas._controllers()]


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    """They are set from a thread that ends, so that none is left in control of the limit."""

    def set_limit(count):
        with ThreadPoolExecutor(1) as pool:
            pool.submit(threadpool_limits, count, "blas").result()

    before, controllers = max(limits(), default=1), [*blas._controllers(), LimitForEachThread()]
    monkeypatch.setattr(blas, "_controllers", lambda: controllers)
    set_limit(2)
    yield
    set_limit(before)


@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_calls_may_end_in_any_order(order):
    before = limits()
    assert 2 in before
    with ExitStack() as stack:
        threads = [stack.enter_context(ThreadPoolExecutor(1)) for _ in order]
        calls = [blas.single_threaded() for _ in order]
        for thread, call in zip(threads, calls, strict=True):
            thread.submit(call.__enter__).result()
        for index in order:
            assert set(threads[index].submit(limits).result()) == {1}
            threads[index].submit(calls[index].__exit__, None, None, None).result()
        assert [thread.submit(limits).result() for thread in threads] == [before] * 3


def test_a_call_may_outlast_the_users_own_limit():
    before, call = limits(), blas.single_threaded()
    with ThreadPoolExecutor(1) as thread:
        with threadpool_limits(3, "blas"), blas.single_threaded():
            assert set(limits()) == {1}
            thread.submit(call.__enter__).result()
        thread.submit(call.__exit__, None, None, None).result()
    assert limits() == before


def test_an_error_in_a_nested_call_restores_the_limit():
    before = limits()
    with pytest.raises(KeyError), blas.single_threaded(), blas.single_threaded():
        raise KeyError
    assert limits() == before
