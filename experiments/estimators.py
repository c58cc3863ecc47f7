"""Each estimator's default interval where its assumptions hold, and double robustness."""

import jax
import jax.numpy as jnp
from jax import Array

import jaxcal
from experiments.locations import RESULTS, STUDIES

_SHOWN = ["scenario", "method", "failed", "bias", "bias_mcse", "empirical_se", "coverage"]


def one_model_wrong(key: Array, n: int, wrong: str) -> dict[str, Array]:
    """The target is standard normal. A square in the outcome makes the linear model wrong; a
    narrower trial makes entropy weights on the mean wrong.
    """
    x_key, noise_key, arm_key = jax.random.split(key, 3)
    spread = 0.7 if wrong in ("weights", "both") else 1
    x = 0.5 + spread * jax.random.normal(x_key, (n, 2))
    arm = jax.random.permutation(arm_key, jnp.arange(n) % 2)
    curvature = 0.5 if wrong in ("outcome", "both") else 0
    gain = 1 + x[:, 0] + curvature * x[:, 0] ** 2
    outcome = x.sum(axis=1) + arm * gain + jax.random.normal(noise_key, (n,))
    truth = jnp.asarray(1 + curvature)
    return {"x": x, "target": jnp.zeros(2), "outcome": outcome, "arm": arm, "truth": truth}


def main() -> None:
    grid = {"wrong": ["outcome", "weights", "both"]}
    robustness = {
        "runs": 2000,
        "methods": ["doubly-robust", "g-computation"],
        "scenario": [{"name": "n = 2000", "generator": one_model_wrong, "n": 2000, "grid": grid}],
    }
    for name, study in (("robustness", robustness), ("estimators", STUDIES / "estimators.toml")):
        summary = jaxcal.simulate(study, out=RESULTS / name).summary
        print(summary[_SHOWN].round(3).to_string(index=False))


if __name__ == "__main__":
    main()
