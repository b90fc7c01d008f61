import threading

import pytest
from threadpoolctl import threadpool_info

from tensorfill.threads import one_blas_thread, one_core, parallel_map


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_results_keep_their_order_in_nested_calls():
    def row(count):
        return parallel_map(lambda item: item * item, range(count))

    assert parallel_map(row, range(6)) == [[i * i for i in range(n)] for n in range(6)]


def test_a_failure_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        parallel_map(lambda item: 1 / item, [3, 2, 0, 1])


def test_one_core_keeps_the_work_on_the_calling_thread():
    with one_core():
        assert set(parallel_map(lambda _: threading.get_ident(), range(50))) == {
            threading.get_ident()
        }


def test_the_last_to_leave_restores_the_blas_threads():
    with one_blas_thread():
        pass
    before, first, second = blas_threads(), one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
    assert blas_threads() == before
