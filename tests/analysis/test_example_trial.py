import numpy as np
import pandas as pd
import pytest

import jaxcal
from experiments.reconstruction import log_hazard_ratio
from jaxcal.files.tables import read_table


def test_the_example_is_the_same_every_time_and_survives_saving(tmp_path):
    edited = jaxcal.example().patients
    edited.loc[0, "AGE"] = -1
    trial = jaxcal.example()
    assert trial.patients["AGE"].min() > 0
    trial.save(tmp_path / "new")
    tables = {"patients": trial.patients, "summary": trial.summary, **trial.comparators}
    for name, table in tables.items():
        saved = read_table(tmp_path / "new" / f"{name}.csv").reset_index(drop=True)
        pd.testing.assert_frame_equal(saved, table, check_dtype=False)


def test_the_published_tables_describe_one_trial():
    trial = jaxcal.example()
    sizes = {trial.comparators[name]["N"].sum() for name in ("score", "response")}
    assert sizes == {trial.summary["N"].item(), len(trial.comparators["survival"])}


def test_the_article_prints_the_same_trial(tmp_path):
    trial = jaxcal.example()
    trial.save(tmp_path)
    effect, se = log_hazard_ratio(trial.comparators["survival"])
    printed = read_table(tmp_path / "hazard_ratio.csv").iloc[0]
    assert list(printed) == pytest.approx(
        np.exp(effect + np.array([0, -1.96, 1.96]) * se), abs=0.01
    )
    rebuilt = jaxcal.reconstruct(tmp_path / "curve.csv", tmp_path / "at_risk.csv")
    assert log_hazard_ratio(rebuilt) == pytest.approx((effect, se), abs=0.01)
