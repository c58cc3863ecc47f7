"""The arrays that go into one analysis, and those that come out."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array


class ArmSummaries(NamedTuple):
    """A comparator's published outcomes. Shape (1,), or (2,) as (common control, treatment)."""

    size: Array
    mean: Array  # a proportion, for a binary outcome
    sd: Array | None = None  # None for a binary outcome


class SurvivalRows(NamedTuple):
    """A comparator's reconstructed times to event. Every field has shape (m,)."""

    time: Array
    event: Array
    counts: Array  # 1 for a patient, 0 for padding
    arm: Array | None = None  # 1 for its treatment, 0 for the common control; None if unanchored


class PublishedEffect(NamedTuple):
    """A comparator's treatment against the common control, on the link scale. Each has shape ()."""

    effect: Array
    se: Array


Comparator = ArmSummaries | SurvivalRows | PublishedEffect


class Sample(NamedTuple):
    """One data set. Which fields are None decides the design, and so the compiled program.

    Every array is finite and of one floating dtype. Padding rows come last.
    """

    x: Array  # (n, p) covariates, on any scale
    target: Array  # (p,)
    outcome: Array  # (n,) the outcome, or the time for HR and RMST
    counts: Array | None = None  # (n,) 1 for a patient, 0 for padding
    base_weights: Array | None = None  # (n,)
    tolerance: Array | None = None  # (p,) in the covariates' units; None is the method's default
    arm: Array | None = None  # (n,) 1 for treatment, 0 for control; None for a single arm
    event: Array | None = None  # (n,) 1 for an event, 0 for a censored time
    horizon: Array | None = None  # () for RMST
    comparator: Comparator | None = None
    target_size: Array | None = None  # () counts the sampling error of the target's means
    # For outcome and treatment models, whose d covariates are the modifiers, then the prognostic.
    modifiers: Array | None = None  # (n, k) the matched covariates, if `x` is not just those
    prognostic: Array | None = None  # (n, q)
    covariate_means: Array | None = None  # (d,) in the target; None is `target`, then the trial's
    covariate_sds: Array | None = None  # (d,) in the target; None is the trial's
    population: Array | None = None  # (m, d) the target's patients; None is built from the above
    population_weights: Array | None = None  # (m,)

    @property
    def effect_modifiers(self) -> Array:
        return self.x if self.modifiers is None else self.modifiers

    @property
    def covariates(self) -> Array:
        parts = (self.effect_modifiers, self.prognostic)
        return jnp.hstack([part for part in parts if part is not None])


BY_ROW = ("x", "outcome", "counts", "base_weights", "arm", "event", "modifiers", "prognostic")


class Interval(NamedTuple):
    """A standard error and limits on the estimate's scale; NaN where there is no interval."""

    se: Array
    lower: Array
    upper: Array


class SumOfProportions(NamedTuple):
    """An estimate as unit × (Σ sign × proportion, and a normal term). Own arms come first."""

    parts: tuple[Array, Array, Array]  # as `effects.Proportions`
    signs: Array
    other_variance: Array
    unit: Array | int
    holds: Array  # false if the outcome is not binary, or a rate is extrapolated past 0 or 1


class Student(NamedTuple):
    """All that the small-sample limits are made from, at any level."""

    se: Array
    freedom: Array
    split: SumOfProportions | None


class Resampling(NamedTuple):
    """The same for the bootstrap's limits, beside the replicates."""

    centre: Array  # the whole sample's estimate
    variances: Array | None  # (resamples,) for bootstrap-t
    influence: Array | None  # (n,) for it and BCa
    outside: Array  # the variance that is not resampled


class Inference(NamedTuple):
    """The result of one analysis. Ratios are on the log scale throughout.

    The estimate is the trial's effect (treatment less control, or its only arm) less the
    comparator's. It is NaN where there is no solution, or an arm has a fault.
    """

    estimate: Array
    unadjusted: Array  # the same estimate with the base weights alone
    comparator: Array  # the comparator's own effect; 0 with none, or for an unanchored HR
    comparator_se: Array
    status: Array
    faults: dict[str, Array]  # each arm's `Fault`, under each weighting
    weights: Array | None  # (n,) those that gave the estimate, summing to 1
    ess: Array  # NaN for an estimator without weights
    arm_outcomes: Array | None  # as `Estimation.arm_outcomes`
    intervals: dict[str, Interval]
    replicates: Array  # (resamples,) NaN where a resample failed; empty if none were drawn
    failed_resamples: Array
    student: Student | None = None  # These two give p-values.
    resampling: Resampling | None = None
