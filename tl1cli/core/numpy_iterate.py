"""The ADMM step in NumPy, to be read beside Algorithm 2 of the paper.

The paper is Choudhury, Jia and Lou, "Transformed l1 Gradient Regularization for Image Denoising".
This is the reference for the C kernels, which the tests hold to it.

f is the noisy image, u its estimate, D the forward differences, and G the penalty on them. d is the
variable that is to equal D u, and b is the scaled dual of that constraint, whose weight is beta.
eta is the weight that holds d near the *anchor* d^k, its value at the start of the outer step.
"""

import numpy as np

from tl1cli.core.arrays import Floats
from tl1cli.core.image_update import ImageUpdate
from tl1cli.core.problem import Model, Scheme, StepNorms, norm
from tl1cli.core.split_update import SplitUpdate


class NumpyIterate:
    """The variables of a solve, in the precision of f, for any penalty, operator and boundary.

    u has the shape of f. d, the dual b and the anchor d^k are stacks shaped like D u.
    """

    def __init__(self, f: Floats, model: Model, scheme: Scheme, start: Floats) -> None:
        """Starts from u = `start`, d = D u and b = 0."""
        self._f = f
        self._model = model
        self._scheme = scheme
        self._update_image: SplitUpdate | ImageUpdate
        if model.operator:
            self._update_image = SplitUpdate(f, start, model, scheme)
        else:
            self._update_image = ImageUpdate(
                f, model.differences, model.mu, scheme.beta, model.data_weights
            )
        self._u = start
        self._d = model.differences.apply(start)
        self._b = np.zeros_like(self._d)
        self._anchor = self._d

    def begin_outer_step(self) -> None:
        """Line 1 of Algorithm 2: sets d^k = d. Only the paper's scheme also resets b to 0."""
        self._anchor = self._d
        if self._scheme.paper:
            self._b = np.zeros_like(self._d)

    def advance(self, steps: int) -> StepNorms:
        """Takes so many ADMM steps, eq. (10), and returns the norms of the last."""
        model = self._model
        scheme = self._scheme
        tau = 1 / (scheme.beta + scheme.eta)
        u = self._u
        d = self._d
        b = self._b
        for _ in range(steps):
            # d^k. With one inner step, each ADMM step begins an outer step.
            anchor = d if scheme.max_inner == 1 else self._anchor
            previous = u

            # u = argmin  mu/2 |u - f|^2 + beta/2 |D u - d + b|^2                       eq. (11)
            u = self._update_image(d - b)

            # D u + b. Over-relaxation puts d + r (D u - d) in place of D u; the paper has r = 1.
            du = model.differences.apply(u)
            du_plus_b = scheme.relaxation * (du - d) + d + b

            # xi = (beta (D u + b) + eta d^k) / (beta + eta)                            eq. (16)
            xi = scheme.beta * tau * du_plus_b + scheme.eta * tau * anchor

            # d = prox of tau G at xi                                                   eq. (15)
            d = model.prox(xi, tau)

            # b = b + D u - d                                                           eq. (18)
            b = du_plus_b - d

        self._u = u
        self._d = d
        self._b = b
        return StepNorms(
            change=norm(u - previous),
            residual=norm(du - d),
            removed=norm(u - self._f),
            previous=norm(previous),
        )

    def image(self) -> Floats:
        """The current u. Each step makes a new array, so this needs no copy."""
        return self._u
