"""The differences and the operators of the data term, as dense matrices."""

from functools import reduce
from itertools import combinations

import numpy as np
import pytest

from tl1cli.core.operators import Blur, Operator, Reduction, Selection
from tl1cli.core.problem import Model, Scheme


def weights_for(shape):
    return (0.4, 1.0, 1.5) if len(shape) == 3 else (1.0, 1.0)


def dense(shape, boundary, order):
    """D as a matrix, from Kronecker products."""

    def forward(n):
        matrix = np.roll(np.eye(n), 1, axis=1) - np.eye(n)
        if boundary == "reflect":
            matrix[-1] = 0
        return matrix

    first = [
        weight
        * reduce(np.kron, [(forward if i == axis else np.eye)(n) for i, n in enumerate(shape)])
        for axis, weight in enumerate(weights_for(shape))
    ][::-1]
    second = [-d.T @ d for d in first] + [b @ a for a, b in combinations(first, 2)]
    return np.vstack(first if order == 1 else first + second)


def random(*shape, seed=0):
    return np.random.default_rng(seed).random(shape)


def selection(*shape):
    return Selection((random(*shape, seed=1) > 0.3) * (0.5 + random(*shape, seed=2)))


CASES = {
    "holes": ((5, 6), Operator(selection(5, 6))),
    "blur": ((6, 7), Operator(selection(6, 7), Blur(random(3, 4) ** 4, (6, 7)))),
    "3-D blur": ((3, 4, 4), Operator(selection(3, 4, 4), Blur(random(3, 2, 3) ** 8, (3, 4, 4)))),
    "half": ((8, 6), Operator(Reduction(2))),
    "third": ((3, 9), Operator(Reduction(3))),
    "quarter": ((8, 4), Operator(Reduction(4))),
}
each_operator = pytest.mark.parametrize(("shape", "operator"), CASES.values(), ids=CASES)


def matrix_of(apply, shape):
    return np.array([apply(unit.reshape(shape)).ravel() for unit in np.eye(np.prod(shape))]).T


def model_of(penalty, shape, operator, floor=None):
    boundary = "periodic" if operator.blur else "reflect"
    return Model(penalty, 40, boundary, weights_for(shape), operator, floor)


def scheme_of(**changes):
    usual = {"eta": 0, "tol_outer": 1e-6, "tol_inner": 0, "max_outer": 2000, "max_inner": 1}
    return Scheme(beta=7, beta_data=11, relaxation=1.7, **usual | changes)


def random32(*shape, seed=0):
    return np.random.default_rng(seed).random(shape, np.float32)
