"""A comparison whose inputs are read and checked, ready to run under any method or interval."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcal import names
from jaxcal.analysis.comparing.design import Design
from jaxcal.analysis.comparing.groups import Group, patient_groups, published_groups
from jaxcal.analysis.comparing.outcomes import Outcome
from jaxcal.analysis.weighting.calibration import Calibration, describe_weights, find_weights
from jaxcal.analysis.weighting.estimates import Estimate, Question, Run, run_core
from jaxcal.analysis.weighting.matching import Matching
from jaxcal.analysis.weighting.tolerances import set_method
from jaxcal.core.estimators.sample import ArmSummaries, SurvivalRows
from jaxcal.core.weights.problem import Status
from jaxcal.settings import IntervalSettings, MethodSettings

_NOUNS = {
    "MD": ("mean", "mean difference"),
    "RD": ("proportion", "risk difference"),
    "RR": ("", "risk ratio"),
    "OR": ("", "odds ratio"),
    "HR": ("", "hazard ratio"),
    "RMST": ("restricted mean survival time", "difference in restricted mean survival time"),
}


class Adjusted(NamedTuple):
    """One method's result, and all that follows from the weights that gave it."""

    matching: Matching
    estimate: Estimate
    calibration: Calibration
    groups: list[Group]


@dataclass(frozen=True, eq=False)
class Contrast:
    matching: Matching  # of the patients in the design's arms who have an outcome; no method yet
    design: Design
    outcome: Outcome
    comparator: pd.DataFrame | None
    understood: tuple[str, ...] = ()  # how the arms, outcome and comparator were read

    @property
    def noun(self) -> str:
        """The measure in words."""
        noun = _NOUNS[self.outcome.measure][len(self.design.sides) - 1]
        return f"{noun} to {self.outcome.horizon:g}" if self.outcome.measure == "RMST" else noun

    @property
    def treated(self) -> np.ndarray | None:
        """(n,) 1 for the treatment and 0 for the control; None with one arm."""
        return self.design.own[0].rows.astype(float) if len(self.design.own) == 2 else None

    @cached_property
    def question(self) -> Question:
        return Question(
            self.outcome.values,
            label=f"{self.noun.capitalize()}, {' against '.join(self.design.sides)}",
            measure=self.outcome.measure,
            arm=self.treated,
            event=self.outcome.event,
            horizon=self.outcome.horizon if self.outcome.measure == "RMST" else None,
            comparator=self._published_arrays(),
        )

    def adjust(self, method: MethodSettings, interval: IntervalSettings) -> Adjusted:
        """Solve once, and refuse a result whose weights or arms cannot give the measure."""
        matching = set_method(self.matching, method)
        run = run_core(matching, self.question, interval)
        if run.result.status != Status.CONVERGED:
            find_weights(matching)  # raises, with the diagnosis, if the target itself is at fault
            run.refuse_misleading()
        fit = describe_weights(matching, matching.unpad(np.asarray(run.result.weights)))
        groups = self._groups(matching, fit.weights, run.plan.level)
        return Adjusted(matching, self._describe(run), fit, groups)

    def estimate(
        self, matching: Matching, interval: IntervalSettings, *, adjusted: bool = True
    ) -> Estimate:
        """Another interval for a result, or the same one with nothing matched."""
        return self._describe(run_core(matching, self.question, interval, adjusted=adjusted))

    def _groups(self, matching: Matching, weights: np.ndarray, level: float) -> list[Group]:
        weightings = [
            ("unadjusted", matching.complete, matching.shares(matching.complete)),
            ("adjusted", matching.kept, weights),
        ]
        groups = [
            group
            for weighting in weightings
            for group in patient_groups(self.design, self.outcome, *weighting, level)
        ]
        if self.comparator is not None:
            groups += published_groups(self.design, self.comparator, level)
        for group in groups:
            group.check(self.outcome)
        return groups

    def _published_arrays(self) -> ArmSummaries | SurvivalRows | None:
        if self.comparator is None:
            return None
        control_first = self.design.published[::-1]
        parts = [self.comparator[arm.rows] for arm in control_first]
        table = pd.concat(parts)
        if len(parts) == 2:
            table["treated"] = np.repeat([0.0, 1.0], list(map(len, parts)))
        column = {name: table[name].to_numpy(float) for name in table if name != "ARM"}
        if "TIME" in table:
            counts = table.assign(count=1.0)["count"].to_numpy()
            return SurvivalRows(column["TIME"], column["EVENT"], counts, column.get("treated"))
        if "EVENTS" in table:
            return ArmSummaries(column["N"], column["EVENTS"] / column["N"])
        return ArmSummaries(column["N"], column["MEAN"], column["SD"])

    def _describe(self, run: Run) -> Estimate:
        result = run.describe(self.question.label)
        if not self.design.borrowed:
            return result
        mirror = np.reciprocal if self.outcome.measure in names.RATIO_MEASURES else np.negative
        with np.errstate(divide="ignore"):
            return replace(
                result,
                estimate=float(mirror(result.estimate)),
                lower=float(mirror(result.upper)),
                upper=float(mirror(result.lower)),
                replicates=mirror(result.replicates),
            )
