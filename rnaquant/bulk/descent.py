"""L-BFGS for a convex cost. SciPy's wakes BLAS threads, which then spin on the cores that the kernels need."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

_MOST_STEPS = 100
_MOST_HALVINGS = 30


def descend(
    cost: Callable[[Vector], tuple[float, Vector]], point: Vector, precondition: Callable[[Vector], Vector], gain: float
) -> Vector:
    """Go down until a step promises less than `gain`. `precondition` divides by a guess at the Hessian."""
    value, slope = cost(point)
    history: list[tuple[Vector, Vector, float]] = []
    for _ in range(_MOST_STEPS):
        step, amounts = -slope, []
        for move, turn, curvature in reversed(history):
            amounts.append(move @ step / curvature)
            step = step - amounts[-1] * turn
        step = precondition(step)
        for move, turn, curvature in history:
            step = step + (amounts.pop() - turn @ step / curvature) * move
        if -(slope @ step) / 2 < gain:
            break
        for _ in range(_MOST_HALVINGS):
            new_value, new_slope = cost(point + step)
            if new_value <= value + 1e-4 * (slope @ step):
                break
            step = step / 2
        else:
            break
        if (curvature := float(step @ (new_slope - slope))) > 0:
            history.append((step, new_slope - slope, curvature))
        point, value, slope = point + step, new_value, new_slope
    return point
