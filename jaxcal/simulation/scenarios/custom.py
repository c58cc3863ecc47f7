"""The user's own generator: finding it, calling it and checking what it returns."""

import uuid
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcal.core.estimators.sample import ArmSummaries, Sample, SurvivalRows
from jaxcal.core.kernels.settings import fixed_settings
from jaxcal.errors import InputError, suggest
from jaxcal.simulation.fields import Fields

_SHAPES = {
    "x": "np",
    "target": "p",
    "outcome": "n",
    "truth": "",
    "counts": "n",
    "base_weights": "n",
    "tolerance": "p",
    "arm": "n",
    "event": "n",
    "horizon": "",
    "target_size": "",
    "modifiers": "nk",
    "prognostic": "nq",
    "covariate_means": "d",
    "covariate_sds": "d",
    "population": "md",
}


@dataclass(frozen=True)
class CustomGenerator:
    """A user's function, with the call of a built-in `Generator`."""

    function: Callable[..., Any] = field(compare=False)
    arguments: dict[str, Any] = field(compare=False)
    truth: float | None
    # A function is a new object each time it reaches a worker. The token survives the journey,
    # so the worker compiles once and not once a chunk.
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, parameters: None, key: Array) -> tuple[Sample, Array]:
        returned = self.function(key, **self.arguments)
        if not isinstance(returned, Mapping):
            raise InputError(
                f"it returned a {type(returned).__name__}, where a dict with 'x', 'target', "
                "'outcome' and 'truth' is needed"
            )
        given = {"truth": self.truth, **returned}
        comparator = given.pop("comparator", None)
        arrays = _arrays(given, _SHAPES, required=("x", "target", "outcome", "truth"))
        truth = arrays.pop("truth")
        sample = Sample(**arrays, comparator=_comparator(comparator))
        if sample.modifiers is not None and not {"covariate_means", "population"} & set(arrays):
            raise InputError("its 'modifiers' need 'covariate_means' or a 'population' too")
        for name in {"covariate_means", "covariate_sds", "population"} & set(arrays):
            if arrays[name].shape[-1] != sample.covariates.shape[1]:
                raise InputError(
                    f"its {name!r} must cover {sample.covariates.shape[1]} covariates: the "
                    "matched ones, and then the prognostic"
                )
        return sample, truth


def _arrays(given: Any, shapes: Mapping[str, str], required: tuple[str, ...]) -> dict[str, Any]:
    """Floating arrays whose axes agree: in `shapes`, each letter stands for one length."""
    for name in given:
        if name not in shapes:
            raise InputError(f"it returned the unknown key {name!r}. {suggest(name, shapes)[:-1]}")
    arrays: dict[str, Array] = {}
    lengths: dict[str, int] = {}
    for name, axes in shapes.items():
        if given.get(name) is None:
            if name in required:
                raise InputError(f"it returned no {name!r}")
            continue
        array = arrays[name] = jnp.asarray(given[name]).astype(float)
        if array.ndim == len(axes) and array.size:
            lengths = dict(zip(axes, array.shape, strict=True)) | lengths
        wanted = tuple(lengths.get(axis, axis) for axis in axes)
        if array.shape != wanted:
            needed = str(wanted).replace("'", "")
            raise InputError(f"its {name!r} has shape {array.shape}, where {needed} is needed")
    return arrays


def _comparator(given: Any) -> ArmSummaries | SurvivalRows | None:
    if given is None:
        return None
    if not isinstance(given, Mapping):
        raise InputError("its 'comparator' must be a dict of size, mean, sd or of time, event, arm")
    if "time" in given:
        rows = _arrays(given, dict.fromkeys(SurvivalRows._fields, "m"), ("time", "event"))
        return SurvivalRows(**{"counts": jnp.ones_like(rows["time"]), **rows})
    arms = {name: jnp.array(value, ndmin=1) for name, value in given.items() if value is not None}
    arms = _arrays(arms, dict.fromkeys(ArmSummaries._fields, "a"), ("size", "mean"))
    if len(arms["size"]) > 2:
        raise InputError("its 'comparator' must have one arm, or two as (control, treatment)")
    return ArmSummaries(**arms)


def try_generator(generator: CustomGenerator, keys: Fields) -> list[float]:
    """Draw one data set, or refuse. Its sums of squares let a folder notice a changed generator."""
    try:
        with fixed_settings():
            sample, truth = jax.jit(generator)(None, jax.random.key(0))
    except InputError as error:
        keys.refuse("generator", f"is unusable: {error}")
    except Exception as error:
        first_line = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"{keys.place}: 'generator' raised {type(error).__name__}: {first_line}. It must be a "
            "JAX function of a key and the scenario's other keys that works under jax.jit."
        ) from error
    for name, value in {**sample._asdict(), "truth": truth}.items():
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(value)):
            keys.refuse("generator", f"returned NaN or infinity in {name!r}")
        if (
            name in ("arm", "event", "counts")
            and value is not None
            and set(value.tolist()) - {0, 1}
        ):
            keys.refuse("generator", f"must return only 0 and 1 in {name!r}")
    return [float(np.square(leaf).sum()) for leaf in jax.tree.leaves((sample, truth))]
