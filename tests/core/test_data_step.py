import numpy as np

from tests.helpers.operators import each_operator, matrix_of, random
from tl1cli.core.data_step import data_step


@each_operator
def test_data_step_matches_a_dense_solve(shape, operator):
    (f, z), a = random(2, *shape), matrix_of(operator.apply, shape)
    data = operator.sampling.apply(f).ravel()
    expected = np.linalg.solve(30 * a.T @ a + np.eye(f.size), 30 * a.T @ data + z.ravel())
    found = data_step(operator, f, z, 30, start=f, steps=60)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-3)
