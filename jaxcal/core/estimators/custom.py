"""A user's own estimator: a pure function of the data and the row counts."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcal.core.estimators.sample import Sample
from jaxcal.core.kernels.compiling import quick_to_compile
from jaxcal.core.kernels.settings import fixed_settings
from jaxcal.errors import InputError

_REMEDIES = {
    jax.errors.TracerArrayConversionError: "used NumPy on traced values. Use jax.numpy there",
    jax.errors.ConcretizationTypeError: "needed a traced value in Python, as `if`, `float` and "
    "`int` do. Use jnp.where or jax.lax.cond, and return the array as it is",
    jax.errors.NonConcreteBooleanIndexError: "picked rows with a mask, but shapes must not depend "
    "on the data. Multiply the counts by the mask in its place",
}
_NO_DERIVATIVE = (
    "Choose the interval 'percentile' or 'bootstrap', which need none, or give the function a "
    "derivative: jaxcal.solve and jnp.linalg.solve have one, and jax.lax.custom_root adds one"
)


class Data(NamedTuple):
    """What an estimator's function is given. Rows may come in any order."""

    x: Array  # (n, p) the matched columns
    target: Array  # (p,)
    outcome: Array  # (n,) or the time
    arm: Array | None  # (n,) 1 for treatment
    event: Array | None  # (n,)
    prognostic: Array  # (n, q)
    base_weights: Array | None  # (n,)
    horizon: Array | None  # () for RMST


@dataclass(frozen=True)
class Estimator:
    """Your own estimator, for `method=` in `compare` or for a study's `methods`.

    It gets the sandwich intervals from its gradient and the bootstraps from its `vmap`, and any
    comparator's effect is subtracted for it.

    Attributes:
        name: Shown in results and messages.
        function: A pure JAX function of `(data, counts)`. `data` has `x`, `target`, `outcome`,
            `arm`, `event`, `prognostic`, `base_weights` and `horizon`; `counts` says how often
            each row occurs, which may be never. It returns the trial's effect in the target
            population, as a logarithm for a ratio, or NaN if there is none. With one arm, that is
            the arm's mean, log risk or log odds.

    Example:
        >>> def weighted_mean(data, counts):
        ...     return jaxcal.solve(data.x, data.target, counts=counts).weights @ data.outcome
        >>> jaxcal.compare(patients, summary, outcome="y", method=Estimator("mine", weighted_mean))
    """

    name: str
    function: Callable[[Data, Array], Array] = field(compare=False)
    # A function is a new object each time it reaches a worker. The token survives the journey,
    # so the worker compiles once and not once a chunk.
    _token: str = field(default_factory=lambda: uuid.uuid4().hex, init=False, repr=False)

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name.strip() and callable(self.function)):
            raise InputError("Give an Estimator a name and then a function: Estimator('mine', f).")


def evaluate(estimator: Estimator, sample: Sample, counts: Array) -> Array:
    prognostic = sample.x[:, :0] if sample.prognostic is None else sample.prognostic
    data = Data(
        *(prognostic if one == "prognostic" else getattr(sample, one) for one in Data._fields)
    )
    advice = "It must be a JAX function of (data, counts) that works under jit"
    if sample.arm is None:
        advice += ". With one arm data.arm is None: for two, give a control, or a scenario's design"
    with _explaining(estimator, advice):
        effect = estimator.function(data, counts)
    if not isinstance(effect, Array | float) or jnp.shape(effect) != ():
        got = f"shape {effect.shape}" if hasattr(effect, "shape") else type(effect).__name__
        raise InputError(
            f"The estimator {estimator.name!r} must return one number, of shape (), not {got}. "
            "Return the effect alone: treatment less control, or the only arm's value."
        )
    return jnp.asarray(effect).astype(counts.dtype)


def try_estimator(estimator: Estimator, sample: Sample) -> list[float]:
    """Its effects under two sets of counts, by which a folder notices that it has been edited."""
    once = _once(sample)
    uneven = once * (1 + np.random.RandomState(0).randint(3, size=len(once)))
    with fixed_settings():
        program = quick_to_compile(evaluate).lower(estimator, sample, once).compile()
        effects = [float(program(sample, counts)) for counts in (once, uneven)]
    if program.input_shardings[0][1] is None:  # The compiler has dropped that argument.
        raise InputError(
            f"The estimator {estimator.name!r} ignores the counts, so it would have no variance. "
            "Weight every sum over patients by `counts`."
        )
    return effects


def derivative_fault(estimator: Estimator, sample: Sample) -> str | None:
    """Why the intervals that need a derivative cannot be given, if they cannot."""
    try:
        with fixed_settings(), _explaining(estimator, "It has no derivative in the counts"):
            effect, slopes = quick_to_compile(_with_gradient)(estimator, sample, _once(sample))
    except InputError as error:
        return f"{error} {_NO_DERIVATIVE}."
    if np.isfinite(effect) and not (np.isfinite(slopes).all() and np.any(slopes)):
        fault = "0 in every row, as for a median" if np.isfinite(slopes).all() else "not finite"
        return (
            f"The derivative of the estimator {estimator.name!r} in the counts is {fault}. "
            f"{_NO_DERIVATIVE}."
        )
    return None


_with_gradient = jax.value_and_grad(evaluate, 2)


def _once(sample: Sample) -> np.ndarray:
    return np.ones(len(sample.outcome)) if sample.counts is None else np.asarray(sample.counts)


@contextmanager
def _explaining(estimator: Estimator, advice: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # The user's code may raise anything.
        first_line = str(error).partition("\n")[0].rstrip(".")
        other = f"raised {type(error).__name__}: {first_line}. {advice}"
        fault = next((text for kind, text in _REMEDIES.items() if isinstance(error, kind)), other)
        raise InputError(f"The estimator {estimator.name!r} {fault}.") from error
