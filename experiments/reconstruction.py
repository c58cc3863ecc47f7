"""How well `reconstruct` recovers the log hazard ratio from figures whose patients are known."""

import argparse
import warnings
from itertools import product
from time import perf_counter
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import jaxcal

CLICKS = 100  # an arm
PIXEL = 1 / 500  # the SD of a click's error, as a share of each axis
NUMBERS_AT_RISK = 7
# Where the analyst clicks: under drops, at both of a drop's corners, or evenly along the time axis.
STYLES = ("drops", "corners", "even")


class Figure(NamedTuple):
    patients: pd.DataFrame
    curve: pd.DataFrame
    at_risk: pd.DataFrame

    @property
    def events(self) -> dict[str, int]:
        return self.patients.groupby("ARM")["EVENT"].sum().to_dict()


def draw_figure(random: np.random.Generator, size: int, style: str) -> Figure:
    """A trial of `size` patients in two arms, with staggered entry and drop-out, as digitised."""
    treated = np.arange(size) % 2
    shape, ratio = random.uniform(0.8, 1.6), random.uniform(0.5, 1)
    time = random.uniform(10, 30) * (random.exponential(size=size) / ratio**treated) ** (1 / shape)
    closing = random.uniform(random.uniform(6, 24), 38, size)
    followed = np.minimum(closing, random.exponential(random.uniform(40, 200), size))
    patients = pd.DataFrame(
        {
            "TIME": np.minimum(time, followed),
            "EVENT": (time <= followed).astype(int),
            "ARM": np.where(treated, "B", "C"),
        }
    )
    ticks = np.linspace(0, 36, NUMBERS_AT_RISK)
    curves, numbers = [], []
    for arm, rows in patients.groupby("ARM"):
        x, y = _click(rows, style)
        noise = random.normal(0, PIXEL, (2, len(x)))
        curves.append(
            pd.DataFrame({"ARM": arm, "TIME": x + 38 * noise[0], "SURVIVAL": y + noise[1]})
        )
        counts = [(rows["TIME"] >= tick).sum() for tick in ticks]
        numbers.append(pd.DataFrame({"ARM": arm, "TIME": ticks, "AT_RISK": counts}))
    return Figure(patients, pd.concat(curves), pd.concat(numbers))


def _click(rows: pd.DataFrame, style: str) -> tuple[np.ndarray, np.ndarray]:
    time, event = rows.sort_values("TIME")[["TIME", "EVENT"]].to_numpy().T
    heights = np.r_[1, np.cumprod(1 - event / np.arange(len(time), 0, -1))]
    if style == "even":
        x = np.linspace(0, time[-1], CLICKS)
        return x, heights[np.searchsorted(time, x, "right")]
    drops = np.flatnonzero(event)
    count = CLICKS // 2 if style == "corners" else CLICKS
    drops = drops[np.unique(np.linspace(0, len(drops) - 1, count).round().astype(int))]
    x, y = time[drops], heights[drops + 1]
    if style == "corners":
        x, y = np.repeat(x, 2), np.column_stack([heights[drops], y]).ravel()
    return np.r_[0, x, time[-1]], np.r_[1, y, heights[-1]]


def log_hazard_ratio(patients: pd.DataFrame, arm: str = "B") -> tuple[float, float]:
    """Cox's estimate for one arm against the other, with Efron's rule for ties, and its SE."""
    time, event = patients["TIME"].to_numpy(), patients["EVENT"].to_numpy() == 1
    treated = (patients["ARM"] == arm).to_numpy()
    moments = np.sort(time[event])
    first, last = (np.searchsorted(moments, moments, side) for side in ("left", "right"))
    share = (np.arange(len(moments)) - first) / (last - first)

    def at_risk(rows: np.ndarray) -> np.ndarray:
        ended = np.sort(time[rows & event])
        tied = np.searchsorted(ended, moments, "right") - np.searchsorted(ended, moments)
        return rows.sum() - np.searchsorted(np.sort(time[rows]), moments) - share * tied

    ones, zeros = at_risk(treated), at_risk(~treated)

    def chances(effect: float) -> np.ndarray:
        return ones / (ones + zeros * np.exp(-effect))

    effect = brentq(lambda effect: (treated & event).sum() - chances(effect).sum(), -5, 5)
    return effect, float(chances(effect) @ (1 - chances(effect))) ** -0.5


def error_of(figure: Figure, given: str) -> float:
    starts = figure.patients["ARM"].value_counts().to_dict()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jaxcal.CalibrationWarning)
        rebuilt = jaxcal.reconstruct(
            figure.curve,
            figure.at_risk if "at risk" in given else starts,
            figure.events if "events" in given else None,
        )
    return log_hazard_ratio(rebuilt)[0] - log_hazard_ratio(figure.patients)[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figures", type=int, default=100, help="for each way of clicking")
    random, rows = np.random.default_rng(2012), []
    for style, _ in product(STYLES, range(parser.parse_args().figures)):
        figure = draw_figure(random, int(random.integers(120, 601)), style)
        for given in ("at risk", "at risk, events", "start, events", "start"):
            rows.append((given, style, abs(error_of(figure, given))))
    errors = pd.DataFrame(rows, columns=["given", "clicks", "error"])
    print("Absolute error of the log hazard ratio:")
    print(errors.groupby(["given", "clicks"])["error"].agg(["mean", "max"]).round(3))
    print(f"\n2000 points take {_seconds(draw_figure(random, 600, 'even')):.2f} s.")


def _seconds(figure: Figure) -> float:
    curve = pd.concat([figure.curve] * (1000 // CLICKS))
    start = perf_counter()
    jaxcal.reconstruct(curve, figure.at_risk, figure.events)
    return perf_counter() - start


if __name__ == "__main__":
    main()
