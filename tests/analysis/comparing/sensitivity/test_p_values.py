import math

import numpy as np
import pytest
from scipy import stats

import jaxcal

MEAN = {"outcome": "SCORE", "control": None, "comparator": None, "treatment": "A"}
FEW = MEAN | {"match": "AGE_MEAN", "resamples": 199}
CASES = {
    "t": {},
    "score": {"measure": "RD"},
    "percentile": FEW | {"interval": "percentile"},
    "bca": FEW | {"interval": "bca"},
    "bootstrap-t": FEW | {"interval": "bootstrap-t"},
    "likelihood-ratio": FEW | {"method": "el", "interval": "likelihood-ratio"},
    "borrowed": {"comparator_arm": "B", "borrowed_controls": True, "interval": "two-step"},
}


@pytest.mark.parametrize("case", CASES)
def test_a_limit_has_the_p_value_of_its_level(compare, case):
    result = compare(**CASES[case])
    step = 1e-6 * (result.upper - result.lower)
    for limit, outward in ((result.lower, -step), (result.upper, step)):
        assert 0.0499 < result.test(limit + outward) < 0.05 < result.test(limit - outward) < 0.0501
        assert result.test(limit) == pytest.approx(0.05, rel=1e-5)
    assert result.test(result.upper + 1e6) < 0.01
    assert result.test(result.estimate) > 0.8


def test_a_normal_interval_gives_the_wald_test(compare):
    result = compare(**CASES["borrowed"])
    for null, found in ((1, result.p_value), (0.9, result.test(null=0.9))):
        deviate = math.log(result.estimate / null) / result.se
        assert found == pytest.approx(2 * stats.norm.sf(abs(deviate)))


def test_an_interval_at_the_level_of_the_p_value_ends_on_the_null(compare):
    level = 1 - compare(measure="RD").p_value
    assert compare(measure="RD", level=level).lower == pytest.approx(0, abs=1e-8)


def test_a_null_must_make_sense(compare):
    mean = compare(**CASES["percentile"])
    assert np.isnan([mean.p_value, *mean.e_value]).all()
    with pytest.raises(jaxcal.InputError, match="Give null"):
        mean.test()
    with pytest.raises(jaxcal.InputError, match="a ratio above 0"):
        compare().test(null=0)
