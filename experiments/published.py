"""Rerun three published studies, and compare with their tables. Safe to interrupt and run again.

Give the folder that holds the authors' three tables, under the names in `TABLES`. Each is the file
Analysis/scenarios.csv of the study's repository. Without it, only jaxcal's figures are shown.
"""

import sys
from pathlib import Path
from time import perf_counter, process_time

import numpy as np
import pandas as pd
from matplotlib import pyplot

import jaxcal
from experiments.locations import RESULTS, SHARED, STUDIES

TABLES = {
    "remiro2021_survival": "remiro2021_survival_162.csv",
    "remiro2022_gcomp": "remiro2022_gcomp_binary_9.csv",
    "remiro2022_twostage": "remiro2022_twostage_continuous_6.csv",
}
# The summary's column, and the authors' in 2021 and in 2022.
MEASURES = {"bias": ("bias", "Bias"), "empirical_se": ("empse", "ESE"), "coverage": ("cov", "Cov")}
WEIBULL_SHAPE = 1.3


def main() -> None:
    folder = Path(sys.argv[1]) if sys.argv[1:] else SHARED / "studies"
    pairs = []
    for study, name in TABLES.items():
        wall, used = perf_counter(), process_time()
        ours = jaxcal.simulate(STUDIES / f"{study}.toml", out=RESULTS / study)
        print(f"{study}: {perf_counter() - wall:.0f} s, {process_time() - used:.0f} s of CPU")
        if (folder / name).is_file():
            pairs.append(pair(ours.summary, pd.read_csv(folder / name)).assign(study=study))
        else:
            print(f"There is no {folder / name} to compare with.\n{ours}")
    if pairs:
        table = pd.concat(pairs, ignore_index=True)
        table.to_csv(RESULTS / "published.csv", index=False)
        blocks = table.assign(within=table["z"].abs() <= 1.96).groupby(
            ["study", "method", "measure"], sort=False
        )
        print(
            blocks.agg(
                scenarios=("z", "size"), within=("within", "sum"), mean_z=("z", "mean")
            ).round(2)
        )
        print(
            f"{(table['z'].abs() <= 1.96).mean():.1%} of {len(table)} are within 1.96 joint errors."
        )
        draw(table)
        pyplot.savefig(RESULTS / "published.png", dpi=110)


def pair(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """A row for each scenario, method and measure, with the difference in joint errors as `z`."""
    keys = ["n", "trial_mean", "method"]
    theirs = theirs.rename(columns={"N_AC": "n", "meanX_AC": "trial_mean", "Method": "method"})
    is_wide = "b_X" in theirs
    if is_wide:
        keys += ["beta", "modifier", "correlation"]
        modifier = ours["modifiers"].str.extract(r"([\d.]+)", expand=False).astype(float)
        ours = ours.assign(beta=ours["beta"].round(3), modifier=modifier.round(3))
        scaled = (theirs[["b_X", "b_EM"]] / WEIBULL_SHAPE).round(3)
        theirs = theirs.assign(
            beta=scaled["b_X"], modifier=scaled["b_EM"], correlation=theirs["corX"]
        )
        theirs = pd.concat(
            theirs.rename(columns=lambda name, method=method: name.removeprefix(f"{method}."))
            .assign(method=method)
            .filter(regex="^[^.]*(.mcse)?$")
            for method in ours["method"].unique()
        )
    both = ours.merge(
        theirs.set_index(keys).add_prefix("their ").reset_index(), on=keys, validate="1:1"
    )
    assert len(both) == len(ours), "The table lacks some of the study's scenarios."
    rows = []
    for measure, spellings in MEASURES.items():
        name, suffix = (spellings[0], "mcse") if is_wide else (spellings[1], "MCSE")
        error = np.hypot(both[f"{measure}_mcse"], both[f"their {name}.{suffix}"])
        figures = {"jaxcal": both[measure], "published": both[f"their {name}"]}
        z = (figures["jaxcal"] - figures["published"]) / error
        rows.append(both[["scenario", "method"]].assign(measure=measure, **figures, z=z))
    return pd.concat(rows)


def draw(table: pd.DataFrame) -> None:
    figure, axes = pyplot.subplots(3, 3, figsize=(9, 8.5), layout="constrained")
    for ax, ((study, measure), rows) in zip(
        axes.flat, table.groupby(["study", "measure"], sort=False), strict=True
    ):
        ax.axline((rows["published"].mean(),) * 2, slope=1, color="0.6", linewidth=1, zorder=0)
        for (method, own), marker in zip(rows.groupby("method", sort=False), "os^D", strict=False):
            ax.scatter(own["published"], own["jaxcal"], 14, marker=marker, alpha=0.7, label=method)
        ax.set_title(f"{study}: {measure.replace('_se', ' SE')}", fontsize="small")
        ax.locator_params(nbins=5)
        if measure == "bias":
            ax.legend(frameon=False, fontsize="small")
    figure.supxlabel("Published")
    figure.supylabel("jaxcal")


if __name__ == "__main__":
    main()
