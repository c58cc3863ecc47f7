"""Published quantiles on which patients sit, as with lines of therapy."""

import numpy as np
import pandas as pd

from jaxcal.analysis.weighting.features import Feature
from jaxcal.errors import Caution
from jaxcal.inputs.patients.covariates import quantities

ADVICE = "tied_quantiles='bounds' (--tied-quantiles bounds)"
_MANY_TIES = 0.1


def allow_for_ties(
    table: pd.DataFrame, features: list[Feature], as_bounds: bool, notes: list[str]
) -> list[Feature]:
    """The features with their ties counted, and perhaps each tied quantile as two bounds.

    With no ties the two bounds say just what the equality does, so it stays.
    """
    result = []
    for feature in features:
        if feature.kind == "quantile" and feature.level is None:
            values = quantities(table, feature.column)
            feature = feature._replace(tied=int((values == feature.threshold).sum()))
            if feature.tied and as_bounds:
                result.append(feature._replace(bound=">"))
                feature = feature._replace(bound="<", published=1 - feature.published)
            elif feature.tied > _MANY_TIES * (known := np.isfinite(values).sum()):
                notes.append(
                    Caution(
                        f"{feature.tied:,} of {known:,} patients are tied at {feature.name} = "
                        f"{feature.threshold:g}. The weights put exactly {feature.published:.0%} "
                        "above it, which the publication does not say, and which may distort the "
                        f"result. {ADVICE} asks only what it does say."
                    )
                )
        result.append(feature)
    return result
