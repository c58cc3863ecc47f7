"""Each arm of a comparison on its own: its figures, its curve, and whether it fits the measure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from jaxcal import names
from jaxcal.analysis.comparing.curves import kaplan_meier, median_time, restricted_mean
from jaxcal.analysis.comparing.design import Design
from jaxcal.analysis.comparing.outcomes import BINARY_MEASURES, Outcome
from jaxcal.analysis.comparing.proportional_hazards import check_proportional_hazards
from jaxcal.analysis.weighting.balance import effective_size
from jaxcal.errors import InputError

_NO_EVENTS = 1e-12
_SMALL_ARM_ESS = 10
_RATIO_NAMES = {"RR": "risk ratio", "OR": "odds ratio", "HR": "hazard ratio"}


@dataclass(frozen=True, eq=False)
class Group:
    """One arm under one weighting: "unadjusted", "adjusted" or "published"."""

    arm: str
    weighting: str

    def describe(self) -> str:
        if self.weighting == "published":
            return f"The comparator's arm {self.arm!r}"
        return f"{'Once weighted, the' if self.weighting == 'adjusted' else 'The'} arm {self.arm!r}"

    def figures(self, outcome: Outcome) -> dict[str, float]:
        raise NotImplementedError

    def check(self, outcome: Outcome) -> None:
        raise NotImplementedError

    def _refuse_ratio(self, measure: str, fault: str) -> None:
        remedy = "RMST, with --horizon" if measure == "HR" else "RD"
        raise InputError(
            f"{self.describe()} has {fault}, so the {_RATIO_NAMES[measure]} is not finite. "
            f"Use the measure {remedy}."
        )


@dataclass(frozen=True, eq=False)
class MeanGroup(Group):
    patients: float
    ess: float
    mean: float

    def figures(self, outcome: Outcome) -> dict[str, float]:
        name = "proportion" if outcome.measure in BINARY_MEASURES else "mean"
        return {"patients": self.patients, "ess": self.ess, name: self.mean}

    def check(self, outcome: Outcome) -> None:
        if outcome.measure not in names.RATIO_MEASURES:
            return
        if self.mean < -_NO_EVENTS or (outcome.measure == "OR" and self.mean > 1 + _NO_EVENTS):
            self._refuse_ratio(outcome.measure, f"an extrapolated event rate of {self.mean:.3g}")
        if self.mean <= _NO_EVENTS:
            self._refuse_ratio(outcome.measure, "no events")
        if outcome.measure == "OR" and self.mean >= 1 - _NO_EVENTS:
            self._refuse_ratio(outcome.measure, "nothing but events")


@dataclass(frozen=True, eq=False)
class SurvivalGroup(Group):
    time: np.ndarray
    event: np.ndarray
    weights: np.ndarray  # with mean 1 over all the arms weighted together
    level: float

    @cached_property
    def curve(self) -> pd.DataFrame:
        return kaplan_meier(self.time, self.event, self.weights, self.level)

    def figures(self, outcome: Outcome) -> dict[str, float]:
        median = median_time(self.curve)
        figures = {
            "patients": len(self.time),
            "ess": effective_size(self.weights),
            "events": int(self.event.sum()),
            "median": median.median,
            "median_lower": median.lower,
            "median_upper": median.upper,
        }
        if outcome.horizon is not None:
            figures["rmst"] = restricted_mean(self.curve, outcome.horizon)
        return figures

    def check(self, outcome: Outcome) -> None:
        if outcome.measure == "HR" and self.weights.min() < 0:
            raise InputError(
                f"{self.describe()} has negative weights, which a Cox model cannot use. Choose a "
                "method that allows none, such as 'stable' or 'entropy'."
            )
        if outcome.measure == "HR" and self.weights @ self.event <= _NO_EVENTS:
            self._refuse_ratio("HR", "no events")
        last = self.curve.iloc[-1]
        if outcome.horizon is not None and outcome.horizon > last["time"] and last["survival"] != 0:
            raise InputError(
                f"The horizon {outcome.horizon:g} is past the end of follow-up. {self.describe()} "
                f"is followed only to {last['time']:.10g}: choose a horizon no later than that."
            )


def patient_groups(
    design: Design,
    outcome: Outcome,
    weighting: str,
    rows: np.ndarray,
    weights: np.ndarray,
    level: float,
) -> list[Group]:
    """The patients' arms among `rows`, under (n,) `weights` that sum to 1."""
    groups: list[Group] = []
    for arm in design.own:
        members = arm.rows & rows
        own, values = weights[members] * rows.sum(), outcome.values[members]
        if own.sum() <= _NO_EVENTS:
            raise InputError(
                f"The arm {arm.label!r} has no patient left with weight: the target excludes "
                "them, or they lack a matched covariate. Match fewer covariates."
            )
        if outcome.event is None:
            mean = float(own @ values / own.sum())
            groups.append(MeanGroup(arm.label, weighting, len(own), effective_size(own), mean))
        else:
            event = outcome.event[members]
            groups.append(SurvivalGroup(arm.label, weighting, values, event, own, level))
    return groups


def published_groups(design: Design, comparator: pd.DataFrame, level: float) -> list[Group]:
    groups: list[Group] = []
    for arm in design.published:
        rows = comparator[arm.rows]
        if "TIME" in rows:
            time, event = rows["TIME"].to_numpy(float), rows["EVENT"].to_numpy(float)
            weights = np.ones(len(time))
            groups.append(SurvivalGroup(arm.label, "published", time, event, weights, level))
        else:
            size = rows["N"].item()
            mean = rows["EVENTS"].item() / size if "EVENTS" in rows else rows["MEAN"].item()
            groups.append(MeanGroup(arm.label, "published", size, size, mean))
    return groups


def arm_cautions(design: Design, outcome: Outcome, groups: list[Group]) -> list[str]:
    """Faults of one arm, which the figures for the whole comparison would hide."""
    if len(design.sides) == 1:
        return []
    cautions = []
    for group in groups:
        if group.weighting == "unadjusted":
            continue
        figures = group.figures(outcome)
        if (
            group.weighting == "adjusted"
            and len(design.own) == 2
            and figures["ess"] < _SMALL_ARM_ESS
        ):
            cautions.append(
                f"{group.describe()} has an effective sample size of only {figures['ess']:.1f}, "
                "too few for a trustworthy interval."
            )
        rate = figures.get("proportion", np.nan)
        if figures.get("events") == 0 or min(abs(rate), abs(1 - rate)) <= _NO_EVENTS:
            cautions.append(
                f"{group.describe()} has {'nothing but' if rate > 0.5 else 'no'} events, so its "
                "variance is estimated as 0 and the interval may be too narrow."
            )
    return cautions


def hazards_table(design: Design, groups: list[SurvivalGroup]) -> pd.DataFrame:
    """The check of proportional hazards for each pair of arms that a Cox model would compare."""
    sides = {
        weighting: [group for group in groups if group.weighting == weighting]
        for weighting in ("unadjusted", "adjusted", "published")
    }
    if len(design.own) == 1:
        published = sides.pop("published")
        sides = {weighting: own + published for weighting, own in sides.items()}
    rows = []
    for weighting, pair in sides.items():
        if len(pair) < 2 or min(group.weights.min() for group in pair) < 0:
            continue
        check = check_proportional_hazards(
            np.concatenate([group.time for group in pair]),
            np.concatenate([group.event for group in pair]),
            np.repeat([1, 0], [len(group.time) for group in pair]),
            np.concatenate([group.weights for group in pair]),
        )
        labels = design.sides if len(design.own) == 1 else [group.arm for group in pair]
        rows.append((" against ".join(labels), weighting, *check))
    return pd.DataFrame(rows, columns=["contrast", "weighting", "chi_square", "p_value"])
