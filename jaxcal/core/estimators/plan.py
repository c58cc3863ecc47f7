"""The settings of an analysis that are fixed at compile time, and which of them go together."""

from dataclasses import dataclass

from jaxcal import names
from jaxcal.core.weights.distances import Distance, choose_distance
from jaxcal.core.weights.solution import Solver, choose_solver
from jaxcal.errors import InputError

MOST_RESAMPLES = 10_000_000
_DERIVATIVE_INTERVALS = ("small-sample", "two-step", "bca", "bootstrap-t")


@dataclass(frozen=True)
class Plan:
    """How to analyse a `Sample`. Spells its names officially, and refuses senseless pairs."""

    method: str | Distance = "entropy"
    solver: str = "newton"
    bounds: tuple[float, float] | None = None
    measure: str = "MD"
    intervals: tuple[str, ...] = ("small-sample",)
    level: float = 0.95
    resamples: int = 2000
    weight_total: str = "n"
    block_cells: int = 2**15  # rows × resamples solved at once; the default fits a CPU's cache

    def __post_init__(self) -> None:
        spellings = {
            "solver": names.canonical("solver", self.solver, names.SOLVERS),
            "measure": names.canonical("measure", self.measure, names.MEASURES),
            "weight_total": names.canonical("weight total", self.weight_total, names.WEIGHT_TOTALS),
            "intervals": tuple(
                names.canonical("interval", name, names.INTERVALS) for name in self.intervals
            ),
            "bounds": None if self.bounds is None else (self.distance.lower, self.distance.upper),
        }
        if not isinstance(self.method, Distance):
            spellings["method"] = names.canonical("method", self.method, names.METHODS)
        for field, value in spellings.items():
            object.__setattr__(self, field, value)
        choose_solver(self.solver, self.distance)
        self._check_numbers()
        self._check_pairs()

    @property
    def distance(self) -> Distance:
        return choose_distance(self.method, self.bounds)

    @property
    def minimise(self) -> Solver:
        return choose_solver(self.solver, self.distance)

    @property
    def draws_resamples(self) -> bool:
        return any(name in names.RESAMPLING_INTERVALS for name in self.intervals)

    @property
    def needs_derivatives(self) -> bool:
        return any(name in _DERIVATIVE_INTERVALS for name in self.intervals)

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
                f"{', '.join(_DERIVATIVE_INTERVALS)} need. Choose the interval "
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
        if self.weight_total == "raw" and self.method != "entropy":
            raise InputError("The weight total 'raw' exists for entropy weights only. Use 'n'.")
