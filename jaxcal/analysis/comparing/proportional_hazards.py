"""Grambsch and Therneau's test that a hazard ratio stays the same over time."""

import math
from typing import NamedTuple

import numpy as np

from jaxcal.analysis.comparing.curves import kaplan_meier

_LARGEST_LOG_RATIO = 30.0


class HazardsCheck(NamedTuple):
    """A score statistic on one degree of freedom; NaN where the data cannot give one."""

    chi_square: float
    p_value: float


def check_proportional_hazards(
    time: np.ndarray, event: np.ndarray, treated: np.ndarray, weights: np.ndarray
) -> HazardsCheck:
    """The score test for a trend in the log hazard ratio, as in R's `cox.zph`.

    Ties follow Efron, and time is on the Kaplan-Meier scale. The test reads a weight as a number
    of patients, so each arm's weights are first scaled to sum to its effective sample size:
    any larger total would reject too often.
    """
    # Imported late: it is slow to load, and comparisons of other outcomes never need it.
    from scipy.optimize import brentq

    present = weights > 0
    time, event, weights = time[present], event[present], weights[present]
    arm = treated[present].astype(int)
    weights = weights * (np.bincount(arm, weights) / np.bincount(arm, weights**2))[arm]

    times, place = np.unique(time, return_inverse=True)
    leaving, dying = np.zeros((2, 2, len(times)))
    np.add.at(leaving, (arm, place), weights)
    np.add.at(dying, (arm, place), weights * event)
    at_risk = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1]

    # One term for each event; the k-th of d tied events sees k/d of their weight gone.
    moment = np.sort(place[event == 1])
    ties = np.bincount(moment)[moment]
    gone = (np.arange(len(moment)) - np.searchsorted(moment, moment)) / ties
    control_risk, treated_risk = at_risk[:, moment] - gone * dying[:, moment]
    term_weight = dying[:, moment].sum(axis=0) / ties
    observed = dying[1, moment] / ties

    def treated_share(log_ratio: float) -> np.ndarray:
        return treated_risk / (treated_risk + control_risk * np.exp(-log_ratio))

    def score(log_ratio: float) -> float:
        return float(np.sum(observed - term_weight * treated_share(log_ratio)))

    if not score(-_LARGEST_LOG_RATIO) > 0 > score(_LARGEST_LOG_RATIO):
        return HazardsCheck(np.nan, np.nan)
    share = treated_share(brentq(score, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))
    information = term_weight * share * (1 - share)

    pooled = kaplan_meier(time, event, np.ones(len(time)), 0.95)["survival"]
    clock = 1 - np.r_[1, pooled][moment]
    if np.ptp(clock[information > 0]) == 0:
        return HazardsCheck(np.nan, np.nan)
    clock -= np.average(clock, weights=information)
    statistic = (clock @ (observed - term_weight * share)) ** 2 / (clock**2 @ information)
    return HazardsCheck(float(statistic), math.erfc(math.sqrt(statistic / 2)))
