"""The settings of an analysis that are fixed at compile time, and which of them go together."""

from dataclasses import dataclass

from jaxcal import names
from jaxcal.core.estimators.custom import Estimator
from jaxcal.core.weights.distances import ENTROPY, Distance, choose_distance
from jaxcal.core.weights.solution import Solver, choose_solver
from jaxcal.errors import InputError

MOST_RESAMPLES = 10_000_000
DERIVATIVE_INTERVALS = ("small-sample", "two-step", "bca", "bootstrap-t")
_WEIGHT_INTERVALS = ("survey", "naive", "fixed-weights")


def distance_of(method: str | Distance | Estimator, bounds: tuple[float, float] | None) -> Distance:
    """An estimator that is no weighting method has entropy weights, if it has any."""
    own = isinstance(method, Distance) or method in names.METHODS
    return choose_distance(method, bounds) if own and not isinstance(method, Estimator) else ENTROPY


def refuse_idle_tolerance(method: str | Distance | Estimator) -> None:
    if isinstance(method, Estimator) or method in ("unadjusted", "stc", "g-computation"):
        name = method if isinstance(method, str) else method.name
        raise InputError(f"A tolerance is for a method that has weights, not {name}. Leave it out.")


def refuse_censored_outcome(tolerance: object, censored: bool) -> None:
    if censored and isinstance(tolerance, str) and tolerance.casefold() == "outcome":
        raise InputError(
            "The tolerance 'outcome' fits a linear model, which ignores censoring. Use 'auto'."
        )


@dataclass(frozen=True)
class Plan:
    """How to analyse a `Sample`. Spells its names officially, and refuses senseless pairs."""

    method: str | Distance | Estimator = "entropy"
    solver: str = "newton"
    bounds: tuple[float, float] | None = None
    measure: str = "MD"
    intervals: tuple[str, ...] = ("small-sample",)
    level: float = 0.95
    resamples: int = 2000
    weight_total: str = "n"
    two_stage: bool = False
    by_arm: bool = False
    trim: float | None = None
    estimate: str = "plain"
    block_cells: int = 2**15  # rows × resamples solved at once; the default fits a CPU's cache

    def __post_init__(self) -> None:
        spellings = {
            "solver": names.canonical("solver", self.solver, names.SOLVERS),
            "measure": names.canonical("measure", self.measure, names.MEASURES),
            "weight_total": names.canonical("weight total", self.weight_total, names.WEIGHT_TOTALS),
            "estimate": names.canonical("estimate", self.estimate, names.ESTIMATES),
            "intervals": tuple(
                names.canonical("interval", name, names.INTERVALS) for name in self.intervals
            ),
        }
        if callable(self.method):
            raise InputError("Give your own estimator a name: jaxcal.Estimator('mine', function).")
        if not isinstance(self.method, Distance | Estimator):
            spellings["method"] = names.canonical("method", self.method, names.ESTIMATORS)
        for field, value in spellings.items():
            object.__setattr__(self, field, value)
        self._check_options()
        if self.bounds is not None:
            object.__setattr__(self, "bounds", (self.distance.lower, self.distance.upper))
        choose_solver(self.solver, self.distance)
        self._check_numbers()
        self._check_pairs()

    @property
    def name(self) -> str:
        return self.method if isinstance(self.method, str) else self.method.name

    @property
    def distance(self) -> Distance:
        return distance_of(self.method, self.bounds)

    @property
    def is_weighted_effect(self) -> bool:
        """Whether the estimate is the measure under some weights, and nothing more."""
        return not isinstance(self.method, Estimator) and self.method not in names.MODEL_METHODS

    @property
    def reweights(self) -> bool:
        return self.two_stage or self.trim is not None

    @property
    def minimise(self) -> Solver:
        return choose_solver(self.solver, self.distance)

    @property
    def draws_resamples(self) -> bool:
        wanted = any(name in names.RESAMPLING_INTERVALS for name in self.intervals)
        return wanted or self.estimate == "bootstrap-mean"

    @property
    def needs_derivatives(self) -> bool:
        return any(name in DERIVATIVE_INTERVALS for name in self.intervals)

    def _check_options(self) -> None:
        for name in ("two_stage", "by_arm"):
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
        if self.trim is not None and not (isinstance(self.trim, float) and 0 < self.trim <= 1):
            raise InputError(
                f"trim is the quantile that caps the weights, such as 0.95, not {self.trim!r}."
            )
        if isinstance(self.method, Distance) or self.method in names.WEIGHTING_METHODS:
            return
        given = {"two_stage": self.two_stage, "by_arm": self.by_arm, "trim": self.trim}
        given |= {"bounds": self.bounds is not None and self.method != "regression"}
        for name in filter(given.get, given):
            raise InputError(
                f"{name} is for a weighting method such as "
                f"'{'logit' if name == 'bounds' else 'entropy'}', not {self.name}. Leave it out."
            )

    def _check_numbers(self) -> None:
        if not isinstance(self.level, float) or not 0 < self.level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {self.level!r}.")
        whole = hasattr(self.resamples, "__index__")
        if self.draws_resamples and not (whole and 2 <= self.resamples <= MOST_RESAMPLES):
            raise InputError(
                f"resamples must be a whole number from 2 to {MOST_RESAMPLES:,}, "
                f"not {self.resamples!r}."
            )

    def _check_pairs(self) -> None:
        if self.needs_derivatives and not self.distance.differentiable:
            raise InputError(
                f"The {self.distance.name} method has no usable derivative, which the intervals "
                f"{', '.join(DERIVATIVE_INTERVALS)} need. Choose the interval "
                "'percentile'."
            )
        if "likelihood-ratio" in self.intervals and self.method != "empirical-likelihood":
            raise InputError(
                "The likelihood-ratio interval belongs to empirical-likelihood weights. Choose "
                "the method 'empirical-likelihood', or another interval."
            )
        if self.measure in names.SURVIVAL_MEASURES and self.method == "regression":
            raise InputError(
                f"The regression estimator fits a linear model, which cannot give {self.measure} "
                "from censored times. Choose a weighting method such as 'entropy'."
            )
        if self.measure in names.SURVIVAL_MEASURES and self.method == "doubly-robust":
            raise InputError(
                "The doubly-robust estimator is for continuous and binary outcomes, since a "
                "censored time has no residual. Choose 'entropy' or 'g-computation'."
            )
        for name in self.intervals:
            if name in _WEIGHT_INTERVALS and not self.is_weighted_effect:
                raise InputError(
                    f"The {name} interval is for a weighting method, not {self.name}. Choose "
                    "'small-sample', 'two-step' or a bootstrap interval."
                )
        if "likelihood-ratio" in self.intervals and self.reweights:
            raise InputError("The likelihood-ratio interval cannot go with two_stage or trim.")
        if self.weight_total != "n" and not self.is_weighted_effect:
            raise InputError(f"weight_total is for a weighting method, not {self.name}. Use 'n'.")
        if self.weight_total == "raw" and self.method not in ("entropy", "unadjusted"):
            raise InputError("The weight total 'raw' exists for entropy weights only. Use 'n'.")
