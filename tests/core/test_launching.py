"""An analysis compiled in stages gives what the one program of a study gives."""

import pickle
import subprocess
import sys

import jax
import numpy as np
import pytest

from jaxcal.core import launching
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import Sample
from jaxcal.core.inference import infer

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(0.3, size=(64, 2))
SAMPLE = Sample(X, np.zeros(2), X[:, 0] ** 2 + RANDOM.normal(size=64), arm=np.arange(64) % 2.0)


@pytest.mark.parametrize(
    "options", [{"method": "empirical-likelihood"}, {"method": "stable", "by_arm": True}]
)
def test_the_tangent_gives_the_distances_own_derivatives(options):
    plan = Plan(**options, intervals=("two-step", "survey"))
    sample = SAMPLE._replace(target_size=np.float64(30), tolerance=np.array([0.02, 2.0]))
    expected = infer(plan, sample, jax.random.key(0)).intervals
    found = launching.infer_once(plan, sample, 0).intervals
    np.testing.assert_allclose(jax.tree.leaves(found), jax.tree.leaves(expected), rtol=1e-10)


def test_methods_share_the_program_of_the_intervals(monkeypatch):
    traces, draft = [], launching.draft
    monkeypatch.setattr(launching, "draft", lambda one: traces.append(1) or draft(one))
    for method, interval in [("entropy", "small-sample"), ("quadratic", "fixed-weights")]:
        found = launching.infer_once(Plan(method, intervals=(interval,), level=0.77), SAMPLE, 0)
        assert list(found.intervals) == [interval]
    assert len(traces) == 1


def test_a_large_seed_draws_jaxs_own_resamples_in_either_program():
    plan, seed = Plan(intervals=("percentile",), resamples=20), 5 * 2**32 + 3
    expected = infer(plan, SAMPLE, jax.random.key(seed)).replicates
    found = launching.infer_once(plan, SAMPLE, seed, repeated=False).replicates
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


OPTIMISED = """
import pickle, sys
from jaxcal.core.launching import infer_once
pickle.dump(infer_once(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
"""


def test_optimised_programs_give_the_same(monkeypatch):
    plan = Plan(measure="HR", intervals=("small-sample", "percentile"), resamples=5000)
    sample = SAMPLE._replace(outcome=np.ceil(np.exp(X[:, 1])), event=1.0 * (np.arange(64) % 5 > 0))
    expected = launching.infer_once(plan, sample, 0)
    monkeypatch.delenv("XLA_FLAGS")
    given = pickle.dumps((plan, sample, 0))
    found = pickle.loads(subprocess.check_output([sys.executable, "-c", OPTIMISED], input=given))
    se, *limits = expected.intervals["small-sample"]
    np.testing.assert_allclose(found.intervals["small-sample"], [se, *limits], rtol=1e-9)
    np.testing.assert_allclose(found.replicates, expected.replicates, rtol=0, atol=1e-5 * se)
