"""Linear and logistic regression by maximum likelihood."""

from collections.abc import Sequence

import numpy as np

FAMILIES = ("linear", "logistic")
_MOST_STEPS = 25  # Newton's method needs under ten, unless the coefficients are running off.


def predict_mean(
    design: np.ndarray, coefficients: Sequence[float] | np.ndarray, family: str
) -> np.ndarray:
    linear = design @ coefficients
    return linear if family == "linear" else (1 + np.tanh(linear / 2)) / 2


def fit_coefficients(design: np.ndarray, outcome: np.ndarray, family: str) -> np.ndarray | None:
    """(k,) for a design (n, k) whose first column is ones; None if the maximum is not finite."""
    centres = np.r_[0, design[:, 1:].mean(axis=0)]
    scales = np.ptp(design, axis=0)
    scales = np.r_[1, np.where(scales > 0, scales, np.inf)[1:]]
    z = (design - centres) / scales
    fitted = np.linalg.lstsq(z, outcome)[0] if family == "linear" else _fit_logistic(z, outcome)
    if fitted is None:
        return None
    coefficients = fitted / scales
    coefficients[0] -= coefficients @ centres
    return coefficients


def _fit_logistic(z: np.ndarray, outcome: np.ndarray) -> np.ndarray | None:
    coefficients = np.zeros(z.shape[1])
    for _ in range(_MOST_STEPS):
        risk = predict_mean(z, coefficients, "logistic")
        step = np.linalg.lstsq((z.T * (risk * (1 - risk))) @ z, (outcome - risk) @ z)[0]
        coefficients += step
        if np.abs(z @ step).max() < 1e-8:
            return coefficients
    return None
