from threadpoolctl import threadpool_info, threadpool_limits

from asrfx.tools.blas import one_blas_thread


def threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_callers_give_the_users_limit_back():
    import numpy  # noqa: F401 (it loads a BLAS)

    with threadpool_limits(2, "blas"):
        before, first, second = threads(), one_blas_thread(), one_blas_thread()
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)  # as with two threads, not in the order of a stack
        assert threads() == {1}
        second.__exit__(None, None, None)
        assert threads() == before
