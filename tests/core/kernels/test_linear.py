import jax
import numpy as np
import pytest

from jaxcal.core.kernels.linear import running_sums, whitening


@pytest.mark.parametrize("length", [1, 97, 500])
def test_running_sums_are_cumulative_sums(length):
    values = np.random.default_rng(0).normal(size=(3, length))
    np.testing.assert_allclose(jax.jit(running_sums)(values), values.cumsum(axis=1), atol=1e-12)


def test_whitening_passes_over_a_redundant_column():
    x = np.random.default_rng(0).normal(size=(50, 4))
    x[:, 2] = x[:, 0] - x[:, 1]
    white = x @ np.asarray(whitening(jax.numpy.asarray(x.T @ x))).T
    np.testing.assert_allclose(white.T @ white, np.diag([1, 1, 0, 1]), atol=1e-8)
