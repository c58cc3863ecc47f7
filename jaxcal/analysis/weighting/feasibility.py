"""Whether any weights reach a target, decided exactly by linear programming."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

_REACHED = 1e-9  # in standard deviations
_PRECISION = 1e-10
_SECONDS = 60  # for each programme
_ROWS_AT_ONCE = 500
_MOST_BOUNDED_CELLS = 1_000_000  # With an upper bound every row is a variable, which is slow.
# Among the points whose largest miss is least, this prefers one that moves few covariates.
_TIE_BREAK = 1e-4


class UndecidedError(Exception):
    """The linear programme itself gave no answer."""


class Region(NamedTuple):
    """The weighted means that can be reached, as differences from the target."""

    z: np.ndarray  # (n, p) covariates less the target, in standard deviations
    shares: np.ndarray  # (n,) positive base weights, summing to 1
    tolerance: np.ndarray  # (p,) in standard deviations
    lower: float  # bounds on weight / base weight, maybe infinite
    upper: float

    def only(self, columns: list[int]) -> "Region":
        return self._replace(z=self.z[:, columns], tolerance=self.tolerance[columns])


class Approach(NamedTuple):
    """The reachable point that exceeds the tolerance least, by its largest excess."""

    point: np.ndarray  # (p,) its difference from the target, in standard deviations
    excess: np.ndarray  # (p,) by how much that is past the tolerance
    pressure: np.ndarray  # (p,) how much each target holds the largest excess up

    @property
    def reached(self) -> bool:
        return not self.excess.any()


def approach_target(region: Region) -> Approach:
    """Minimise the largest excess over all allowed weights.

    With no upper bound, at most p + 1 rows need to leave their lower bound. So the programme
    starts from a few rows and adds those that its prices favour, which keeps a million rows quick.
    """
    rows, columns = region.z.shape
    if np.isfinite(region.upper) and region.z.size > _MOST_BOUNDED_CELLS:
        raise UndecidedError("too large")
    working = np.zeros(rows, bool)
    working[:: 1 if np.isfinite(region.upper) else -(-rows // _ROWS_AT_ONCE)] = True
    while True:
        result = _solve_programme(region, working)
        prices = result.eqlin.marginals
        gain = np.where(working, 0, region.z @ prices[1:] + prices[0])
        if np.isinf(region.lower):
            gain = np.abs(gain)
        favoured = np.flatnonzero(gain > _REACHED)
        if result.fun <= _PRECISION or not favoured.size:
            break
        working[favoured[np.argsort(gain[favoured])[-_ROWS_AT_ONCE:]]] = True
    within, above, below = result.x[-3 * columns - 1 : -1].reshape(3, columns)
    excess = np.abs(above - below)
    excess[excess <= _REACHED] = 0
    return Approach(within + above - below, excess, np.abs(prices[1:]))


def find_conflict(region: Region, approach: Approach) -> list[int]:
    """Columns that cannot be matched together, though they can if any one of them is left out."""
    order = np.argsort(approach.pressure).tolist()
    # The prices nearly always mark a conflicting set already, which saves a programme a column.
    conflict = [column for column in order if approach.pressure[column] > _TIE_BREAK]
    if not conflict or approach_target(region.only(conflict)).reached:
        conflict = order
    for column in list(conflict):
        rest = [other for other in conflict if other != column]
        if rest and not approach_target(region.only(rest)).reached:
            conflict = rest
    return sorted(conflict)


def _solve_programme(region: Region, working: np.ndarray) -> OptimizeResult:
    """The variables, in order: each working row's weight above its floor; the difference from the
    target in three parts (within the tolerance, above it, below it); and the largest excess.
    """
    z, shares = region.z[working], region.shares[working]
    rows, columns = z.shape
    floor = region.lower if np.isfinite(region.lower) else 0.0
    identity = sparse.eye_array(columns)
    # Weights are scaled to average about 1, since HiGHS's tolerances are absolute.
    means = sparse.block_array(
        [
            [sparse.coo_array(np.ones((1, rows))), None, None, None, sparse.coo_array((1, 1))],
            [sparse.coo_array(z.T), -rows * identity, -rows * identity, rows * identity, None],
        ]
    )
    largest = sparse.hstack(
        [sparse.coo_array((columns, rows + columns)), identity, identity, -np.ones((columns, 1))]
    )
    limits = np.vstack(
        [
            np.outer(rows * shares, [region.lower - floor, region.upper - floor]),
            np.outer(region.tolerance, [-1, 1]),
            np.tile([0, np.inf], (2 * columns + 1, 1)),
        ]
    )
    costs = np.r_[np.zeros(rows + columns), np.full(2 * columns, _TIE_BREAK / columns), 1]
    result = linprog(
        rows * costs,
        A_ub=largest,
        b_ub=np.zeros(columns),
        A_eq=means,
        b_eq=rows * np.r_[1 - floor, -floor * (region.shares @ region.z)],
        bounds=limits,
        method="highs-ipm" if rows > 10 * _ROWS_AT_ONCE else "highs-ds",
        options={
            "time_limit": _SECONDS,
            "presolve": False,
            "primal_feasibility_tolerance": _PRECISION,
            "dual_feasibility_tolerance": _PRECISION,
        },
    )
    if not result.success:
        raise UndecidedError(result.message)
    return result
