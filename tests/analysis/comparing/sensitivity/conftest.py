import warnings

import pytest

import jaxcal


@pytest.fixture(scope="session")
def trial():
    return jaxcal.example()


@pytest.fixture(scope="session")
def compare(trial):
    """The example's anchored odds ratio, with any changes. Its warnings stay on the result."""

    def run(data=trial.patients, target=trial.summary, **changes):
        given = {"outcome": "RESPONSE", "control": "C", "comparator": trial.comparators["response"]}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jaxcal.CalibrationWarning)
            return jaxcal.compare(data, target, **given | changes)

    return run
