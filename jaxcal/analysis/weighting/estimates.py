"""An estimate and its interval from calibrated patients: the front end of the core's `infer`."""

from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
import pandas as pd

from jaxcal import names
from jaxcal.analysis.weighting.matching import Matching
from jaxcal.analysis.weighting.padding import pad_rows, padded_size
from jaxcal.core import inference
from jaxcal.core.estimators.plan import Plan
from jaxcal.core.estimators.sample import ArmSummaries, Inference, SurvivalRows
from jaxcal.core.kernels.compiling import quick_to_compile
from jaxcal.core.weights.problem import Status
from jaxcal.display import as_html, as_text, format_number, label_remarks, warn
from jaxcal.errors import InfeasibleError, InputError

if TYPE_CHECKING:
    from jaxcal.analysis.weighting.calibration import Calibration

_BLOCK_CELLS = 2**18  # One analysis has all the cores, and XLA shares out only large blocks.
_ROUNDING = 1e-10
_BRIEF_CELLS = 2**16
_NOT_FINITE = {
    "RR": "The risk ratio is not finite, as when an arm has no events. Use the measure RD.",
    "OR": "The odds ratio is not finite, as when an arm has no events, or nothing but events. "
    "Use the measure RD.",
    "HR": "The hazard ratio is not finite, as when an arm has no events while the other still has "
    "patients at risk. Use the measure RMST.",
}


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """An estimate with its confidence interval.

    Attributes:
        estimate, lower, upper: In the outcome's units, or on the ratio scale for a ratio.
        se: The standard error; of the logarithm, for a ratio.
        interval, level: The kind of interval, and its nominal coverage.
        replicates: (resamples,) bootstrap estimates, on the scale of `estimate`, and NaN where a
            resample failed. Empty for an interval that draws none.
        failed_resamples: How many had no weights or no finite estimate. The limits leave them out.
        warnings: The cautions that were issued.
    """

    estimate: float
    se: float
    lower: float
    upper: float
    interval: str
    level: float
    replicates: np.ndarray
    failed_resamples: int
    warnings: tuple[str, ...]
    _label: str = field(kw_only=True)
    _inference: Inference = field(kw_only=True)  # the core's own figures, ratios as logarithms

    def to_frame(self) -> pd.DataFrame:
        """One row: the estimate, its interval, and the resamples drawn and failed."""
        columns = ("estimate", "se", "lower", "upper", "interval", "level")
        row = {name: getattr(self, name) for name in columns}
        row |= {"resamples": len(self.replicates), "failed_resamples": self.failed_resamples}
        return pd.DataFrame([row])

    def __repr__(self) -> str:
        return as_text(self._heading(), None, label_remarks(self.warnings))

    def _repr_html_(self) -> str:
        return as_html(self._label, self.to_frame(), label_remarks(self.warnings))

    def _heading(self) -> str:
        estimate, se, lower, upper = map(
            format_number, (self.estimate, self.se, self.lower, self.upper)
        )
        text = (
            f"{self._label}: {estimate} (SE {se}), {100 * self.level:g}% {self.interval} "
            f"interval {lower} to {upper}"
        )
        if len(self.replicates):
            text += f"; {self.failed_resamples:,} of {len(self.replicates):,} resamples failed"
        return text


def estimate_effect(
    fit: "Calibration",
    outcome: np.ndarray,
    *,
    label: str = "Estimate",
    measure: str = "MD",
    interval: str = "small-sample",
    level: float = 0.95,
    resamples: int = 2000,
    seed: int = 0,
    arm: np.ndarray | None = None,
    event: np.ndarray | None = None,
    horizon: float | None = None,
    comparator: ArmSummaries | SurvivalRows | None = None,
    weight_total: str = "n",
    target_size: float | str | None = None,
    adjusted: bool = True,
) -> Estimate:
    """Run the core on a fit's patients; refuse a result that would mislead, and warn of a weak one.

    `outcome`, `arm` and `event` have one value for each row of the fit's data, as in `Sample`.
    `comparator` holds NumPy arrays, unpadded. With `adjusted=False` nothing is matched, and the
    patients whom the target excludes come back; the compiled program is the same.
    """
    matching = fit._matching
    plan = Plan(
        method=matching.method,
        solver=matching.solver,
        bounds=matching.bounds,
        measure=measure,
        intervals=(interval,),
        level=float(level) if isinstance(level, Real) else level,
        # An interval that draws nothing must not compile again for another number of resamples.
        resamples=resamples if _draws_resamples(interval) else Plan.resamples,
        weight_total=weight_total,
        block_cells=_BLOCK_CELLS,
    )
    if not isinstance(seed, Integral) or not 0 <= seed < 2**63:
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")
    rows = matching.kept if adjusted else matching.complete
    sample = matching.sample(rows, outcome=outcome, arm=arm, event=event)._replace(
        horizon=_as_float64(horizon),
        comparator=_pad_comparator(comparator),
        target_size=_as_float64(_choose_target_size(target_size, matching)),
    )
    if not adjusted:
        zeros = jax.tree.map(np.zeros_like, {"x": sample.x, "target": sample.target})
        sample = sample._replace(**zeros)
    brief = not plan.draws_resamples and sample.x.size <= _BRIEF_CELLS
    infer = quick_to_compile(inference.infer) if brief else inference.infer
    with jax.enable_x64(True):
        result = jax.device_get(infer(plan, sample, jax.random.key(seed)))
    _refuse_misleading(result, plan)
    estimate = _describe(result, plan, label, np.count_nonzero(rows))
    warn(estimate.warnings)
    return estimate


def _draws_resamples(interval: str) -> bool:
    return names.canonical("interval", interval, names.INTERVALS) in names.RESAMPLING_INTERVALS


def _as_float64(value: Any) -> Any:
    return None if value is None else np.asarray(value, np.float64)


def _pad_comparator(comparator: ArmSummaries | SurvivalRows | None) -> Any:
    if isinstance(comparator, SurvivalRows):
        size = padded_size(len(comparator.time))
        return jax.tree.map(lambda values: pad_rows(values, size), comparator)
    return comparator and ArmSummaries(*map(_as_float64, comparator))


def _choose_target_size(size: float | str | None, matching: Matching) -> float | None:
    if size is None:
        return None
    if size == "summary":
        if matching.targets.size is None:
            raise InputError("The target gives no N. Give the target size as a number.")
        return matching.targets.size
    if not isinstance(size, Real) or not 1 < float(size) < np.inf:
        raise InputError(
            "target_size must be the number of patients behind the target, or 'summary' for the "
            f"summary's own N, not {size!r}."
        )
    return float(size)


def _refuse_misleading(result: Inference, plan: Plan) -> None:
    if result.status != Status.CONVERGED:
        raise InfeasibleError(
            "The patients as a whole can be matched, but this analysis found no weights, as when "
            "a covariate does not vary within an arm. Match fewer covariates, or allow a tolerance."
        )
    if not np.isfinite(result.estimate):
        raise InputError(
            _NOT_FINITE.get(plan.measure, "The estimate is not finite, as when an arm is empty.")
        )
    if result.failed_resamples > inference.REFUSED_SHARE * plan.resamples:
        raise InfeasibleError(
            f"{_count_failures(result)} An interval from the rest would mislead. Match fewer "
            "covariates, merge rare categories, or allow a tolerance."
        )


def _count_failures(result: Inference) -> str:
    failed, drawn = int(result.failed_resamples), len(result.replicates)
    return (
        f"{failed:,} of {drawn:,} resamples ({failed / drawn:.1%}) had no solution or no finite "
        "estimate."
    )


def _describe(result: Inference, plan: Plan, label: str, patients: int) -> Estimate:
    (name,) = plan.intervals
    se, lower, upper = result.intervals[name]
    cautions = []
    if result.failed_resamples > inference.WARNED_SHARE * plan.resamples:
        cautions.append(
            f"{_count_failures(result)} The interval comes from the rest and may be too narrow: "
            "the result rests on a few patients."
        )
    if name == "likelihood-ratio" and result.ess < patients / 2:
        cautions.append(
            "The likelihood-ratio interval is far too narrow when the weights are this uneven "
            f"(ESS {result.ess:.1f} of {patients:,}). Use the interval 'small-sample'."
        )
    if not np.isfinite([lower, upper]).all():
        cautions.append(
            f"The {name} interval has no finite limits here, as when too few patients carry "
            "weight. Match fewer covariates, or choose another interval."
        )
    elif se <= _ROUNDING * max(abs(result.estimate), abs(result.unadjusted)):
        cautions.append(
            "The interval has no width, since the outcome does not vary among the weighted "
            "patients, or the matched covariates fit it exactly. It understates the uncertainty."
        )
    scale: Any = np.exp if plan.measure in names.RATIO_MEASURES else np.asarray
    with np.errstate(over="ignore"):
        return Estimate(
            estimate=float(scale(result.estimate)),
            se=float(se),
            lower=float(scale(lower)),
            upper=float(scale(upper)),
            interval=name,
            level=plan.level,
            replicates=scale(result.replicates),
            failed_resamples=int(result.failed_resamples),
            warnings=tuple(cautions),
            _label=label,
            _inference=result,
        )
