"""The moments of a recording, which are found block by block on other threads."""

import numpy as np
import pytest
from helpers import gaussian
from numpy.testing import assert_allclose

from smcg_sim.recordings.moments import moments
from smcg_sim.recordings.overlap import overlapped


@pytest.mark.parametrize("part", [np.asarray, np.real], ids=["complex", "real"])
def test_blocks_with_gaps_and_a_large_offset_give_the_moments_of_the_whole(part):
    samples = gaussian(np.random.default_rng(0), 30_000, 3) @ np.tril(np.ones((3, 3)))
    samples = np.ascontiguousarray(part(samples + np.linspace(0, 5j + 5, 30_000)[:, None] + 1e8))
    samples[:10] = samples[100:300] = 0
    found = moments(np.split(samples, [10, 11, 150, 200, 20_000]))  # two blocks are all gap
    centred = samples[samples.any(axis=1)] - 1e8
    assert (found.snapshots, found.has_imaginary_part) == (29_790, part is np.asarray)
    assert_allclose(found.mean - 1e8, centred.mean(axis=0), atol=1e-6)
    assert_allclose(found.covariance, np.cov(centred.T, bias=True), rtol=1e-7)


@pytest.mark.parametrize("threads", [1, 2])
def test_answers_come_in_order_until_an_error_and_few_items_are_read_ahead(threads):
    items, answers = iter(range(-20, 20)), []
    with pytest.raises(ZeroDivisionError):
        answers.extend(overlapped(lambda n: 1 / n, items, threads))
    assert answers == [1 / n for n in range(-20, 0)]
    assert next(items) == 1 + threads
