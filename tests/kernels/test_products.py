"""The products have a form for AVX-512 and one for narrower vectors. Any processor can run both."""

import numba
import numpy as np
import pytest

from bpcfast.kernels.compiler import vectors
from bpcfast.kernels.compiler.products import inner_products


@pytest.mark.parametrize("wide", [32, 64])
@pytest.mark.parametrize(
    ("lefts", "rights"), [((3,), (0, 7)), ((1,), tuple(range(10))), ((0, 5, 41), (2, 33, 64))]
)
def test_products_are_exact_at_either_width(monkeypatch, wide, lefts, rights):
    monkeypatch.setattr(vectors, "WIDE", wide)
    numbers = np.random.default_rng(0).integers(-2000, 2000, 400).astype(np.int16)
    products = numba.njit(lambda array, a, b, runs: inner_products(array, a, b, runs))
    for runs in (0, 1, 7):
        stretches = [
            np.array([numbers[start : start + runs * vectors.LANES] for start in starts], np.int64)
            for starts in (lefts, rights)
        ]
        expected = stretches[0] @ stretches[1].T
        assert products(numbers, lefts, rights, runs) == tuple(expected.flat)
