/* The body of stencil.c, once per instruction set. Equation numbers are those of Choudhury, Jia
 * and Lou, "Transformed l1 Gradient Regularization for Image Denoising".
 */

/* The TL1 prox of eq. (9), by Newton's method. Its twin is TL1.prox in core/penalties.py.
 *
 * It is 0 up to the threshold T. Beyond, it shrinks |x| by h = tau phi'(|x| - h), which is
 *
 *     h = T / s^2,   with s = 1 + (|x| - h) / a.
 *
 * With q = tau rho = 2 T / a, a Newton step is h <- (T s - q h) / (s^3 - q). While q is below 1/3,
 * three steps from h = T find h to the precision of a float. For 1 / a = 0, h stays T. */
INLINE vec VARIANT(shrink)(vec x, const Update *update)
{
    const vec size = maximum(magnitude(x), splat(update->threshold));
    const float q = 2 * update->threshold * update->inverse_a;
    vec h = splat(update->threshold);
    for (int i = 0; update->inverse_a && i < 3; i++) {
        vec s = 1 + (size - h) * update->inverse_a;
        h = (update->threshold * s - q * h) / (s * s * s - q);
    }
    return with_sign(maximum(size - h, splat(0)), x);
}

/* Updates d and b for one kind of difference, adds D^T (d - b) to the adjoint, and returns
 * |D u - d|^2. Its twin is NumpyIterate.advance in core/numpy_iterate.py, with one inner step. */
static double VARIANT(step_differences)(const Arrays arrays, const Update update)
{
    double squared_residual = 0;
    float target[CHUNK]; /* d - b */
    for (ptrdiff_t chunk = arrays.start; chunk < arrays.stop; chunk += CHUNK) {
        vec squares = {0};
        for (ptrdiff_t i = chunk; i < chunk + CHUNK; i += LANES) {
            vec du = {0}, d = load(arrays.d + i);

            /* D u. It is set to 0 on the rim, where d and b then stay 0. */
            for (int k = 0; k < TAPS; k++)
                du += update.taps[k] * load(arrays.u + i + update.offsets[k]);
            du *= load(arrays.is_interior + i);

            /* D u + b. Over-relaxation puts d + r (D u - d) in place of D u. */
            vec du_plus_b = update.relaxation * (du - d) + d + load(arrays.b + i);

            /* xi = beta tau (D u + b) + (1 - beta tau) d^k, where d^k is the old d    eq. (16) */
            vec xi = d + update.beta_tau * (du_plus_b - d);

            /* d = prox of tau G at xi                                                 eq. (15) */
            d = VARIANT(shrink)(xi, &update);
            store(arrays.d + i, d);

            /* b = b + D u - d                                                         eq. (18) */
            store(arrays.b + i, du_plus_b - d);

            store(target + (i - chunk), 2 * d - du_plus_b);
            squares += (du - d) * (du - d);
        }
        squared_residual += total(squares);

        /* D^T target: each difference goes back to the pixels that it reads, times their taps. */
        for (int k = 0; k < TAPS && update.taps[k]; k++) {
            float *adjoint = arrays.adjoint + chunk + update.offsets[k];
            for (int i = 0; i < CHUNK; i += LANES)
                store(adjoint + i, load(adjoint + i) + update.taps[k] * load(target + i));
        }
    }
    return squared_residual;
}
