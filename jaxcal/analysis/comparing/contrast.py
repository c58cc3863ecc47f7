"""A comparison whose inputs are read and checked, ready to run under any method or interval."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcal import names
from jaxcal.analysis.comparing.design import Design
from jaxcal.analysis.comparing.groups import Group, patient_groups, published_groups
from jaxcal.analysis.comparing.outcomes import Outcome
from jaxcal.analysis.weighting.calibration import Calibration, calibrate
from jaxcal.analysis.weighting.estimates import Estimate, estimate_effect
from jaxcal.core.estimators.sample import ArmSummaries, SurvivalRows

_NOUNS = {
    "MD": ("mean", "mean difference"),
    "RD": ("proportion", "risk difference"),
    "RR": ("", "risk ratio"),
    "OR": ("", "odds ratio"),
    "HR": ("", "hazard ratio"),
    "RMST": ("restricted mean survival time", "difference in restricted mean survival time"),
}


@dataclass(frozen=True, eq=False)
class Contrast:
    patients: pd.DataFrame  # those in the design's arms who have an outcome
    target: Any
    design: Design
    outcome: Outcome
    comparator: pd.DataFrame | None
    matching_options: dict[str, Any]  # keywords of `calibrate`
    interval_options: dict[str, Any]  # keywords of `estimate_effect`

    @property
    def noun(self) -> str:
        """The measure in words."""
        noun = _NOUNS[self.outcome.measure][len(self.design.sides) - 1]
        return f"{noun} to {self.outcome.horizon:g}" if self.outcome.measure == "RMST" else noun

    @property
    def treated(self) -> np.ndarray | None:
        """(n,) 1 for the treatment and 0 for the control; None with one arm."""
        return self.design.own[0].rows.astype(float) if len(self.design.own) == 2 else None

    def weigh(self, **changes: Any) -> tuple[Calibration, list[Group]]:
        """The weights, and every arm before and after, refused if it cannot give the measure."""
        fit = calibrate(self.patients, self.target, **self.matching_options | changes)
        matching, level = fit._matching, self.interval_options["level"]
        weightings = [
            ("unadjusted", matching.complete, matching.shares(matching.complete)),
            ("adjusted", matching.kept, self._weights_in_use(fit)),
        ]
        groups = [
            group
            for weighting in weightings
            for group in patient_groups(self.design, self.outcome, *weighting, level)
        ]
        groups += published_groups(self.design, self.comparator, level)
        for group in groups:
            group.check(self.outcome)
        return fit, groups

    def estimate(self, fit: Calibration, **changes: Any) -> Estimate:
        result = estimate_effect(
            fit,
            self.outcome.values,
            label=f"{self.noun.capitalize()}, {' against '.join(self.design.sides)}",
            measure=self.outcome.measure,
            arm=self.treated,
            event=self.outcome.event,
            horizon=self.outcome.horizon if self.outcome.measure == "RMST" else None,
            comparator=self._published_arrays(),
            **self.interval_options | changes,
        )
        return self._reverse(result) if self.design.borrowed else result

    def _weights_in_use(self, fit: Calibration) -> np.ndarray:
        """A regression is fitted in each arm, so its implied weights are found in each arm too."""
        if fit.method != "regression" or len(self.design.own) == 1:
            return fit.weights
        matching, weights = fit._matching, np.zeros(len(fit.weights))
        for arm in self.design.own:
            rows = matching.kept & arm.rows
            if rows.any():
                shares, spreads = matching.shares(rows)[rows], matching.spreads(rows)
                x = matching.targets.x[rows]
                centre, scales = shares @ x, np.where(spreads > 0, spreads, np.inf)
                z, gap = (x - centre) / scales, (matching.targets.values - centre) / scales
                slopes = np.linalg.lstsq((z.T * shares) @ z, gap, rcond=1e-12)[0]
                weights[rows] = shares * (1 + z @ slopes) / 2
        return weights

    def _published_arrays(self) -> Any:
        if self.comparator is None:
            return None
        control_first = self.design.published[::-1]
        parts = [self.comparator[arm.rows] for arm in control_first]
        table = pd.concat(parts)
        column: Any = {name: table[name].to_numpy(float) for name in table if name != "ARM"}
        if "TIME" in table:
            arm: Any = np.repeat([0.0, 1.0], list(map(len, parts))) if len(parts) == 2 else None
            counts: Any = np.ones(len(table))
            return SurvivalRows(column["TIME"], column["EVENT"], counts, arm)
        if "EVENTS" in table:
            return ArmSummaries(column["N"], column["EVENTS"] / column["N"])
        return ArmSummaries(column["N"], column["MEAN"], column["SD"])

    def _reverse(self, result: Estimate) -> Estimate:
        mirror: Any = np.reciprocal if self.outcome.measure in names.RATIO_MEASURES else np.negative
        with np.errstate(divide="ignore"):
            return replace(
                result,
                estimate=float(mirror(result.estimate)),
                lower=float(mirror(result.upper)),
                upper=float(mirror(result.lower)),
                replicates=mirror(result.replicates),
            )
