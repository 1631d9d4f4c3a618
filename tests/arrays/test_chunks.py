import numpy as np
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

import ris_xp as rx
from ris_xp.arrays import chunks
from ris_xp.arrays.chunks import blas_threads, map_chunks
from ris_xp.arrays.place import Place
from ris_xp.arrays.seeds import uniform_rows
from ris_xp.channels.reduced import reduce
from tests.truth import LINK, host, random_channels, random_surface


@given(st.integers(1, 200), st.floats(0.5, 50), st.integers(1, 10**6))
def test_chunks_cover_the_samples_in_order_within_the_budget(count, mib, load):
    compute = rx.Compute(memory_mib=mib, threads=2)
    parts = map_chunks(lambda s: s, count, Place.host(), compute, sample_bytes=2**20, load=load)
    assert [i for part in parts for i in range(count)[part]] == list(range(count))
    assert all(part.stop - part.start <= max(1, mib) for part in parts)


@given(st.integers(0, 19), st.integers(1, 9))
def test_a_samples_draws_do_not_depend_on_its_chunk(first, width):
    assert np.array_equal(
        uniform_rows(3, slice(first, 20), width), uniform_rows(3, slice(0, 20), width)[first:]
    )


def test_a_small_budget_gives_the_same_phases(xp):
    problem = random_surface("transmissive")[0], xp(random_channels(5)), LINK
    whole, chunked = (
        rx.beamform(
            *problem,
            starts=2,
            max_iterations=4,
            compute=rx.Compute(precision="double", memory_mib=mib),
        )
        for mib in (None, 0.03)
    )
    np.testing.assert_allclose(host(whole.phases), host(chunked.phases), atol=1e-7)


def test_the_number_of_threads_changes_nothing():
    problem = random_surface("reflective", (16, 16))[0], random_channels(20, 256), LINK
    one, two = (
        rx.beamform(*problem, max_iterations=8, compute=rx.Compute(threads=n)) for n in (1, 2)
    )
    assert np.array_equal(one.phases, two.phases)


@pytest.mark.parametrize("fits", [2, 0])
def test_running_out_of_memory_halves_the_chunk(monkeypatch, fits):
    problem, tried = (rx.ConventionalSurface(12), random_channels(9), LINK), []
    expected = rx.beamform(*problem)

    def cramped(channels, *rest):
        tried.append(len(channels))
        if len(channels) > fits:
            raise MemoryError
        return reduce(channels, *rest)

    monkeypatch.setattr("ris_xp.online.problem.reduce", cramped)
    if fits:
        np.testing.assert_allclose(rx.beamform(*problem).sum_rate, expected.sum_rate, rtol=1e-3)
    else:
        with pytest.raises(MemoryError, match="One sample does not fit"):
            rx.beamform(*problem)
    assert tried[:3] == [9, 4, 2]


@pytest.mark.parametrize(("second_count", "meanwhile"), [(1, 1), (2, 2), (None, 3)])
def test_overlapping_calls_give_blas_its_threads_back(second_count, meanwhile):
    def threads():
        return {x["num_threads"] for x in chunks._blas_libraries().info()}

    with threadpoolctl.threadpool_limits(3, "blas"):
        if threads() != {3}:
            pytest.skip("This BLAS has no threads to set")
        first = blas_threads(1)
        first.__enter__()
        with blas_threads(second_count):
            assert threads() == {1}
            first.__exit__(None, None, None)
            assert threads() == {meanwhile}
        assert threads() == {3}
