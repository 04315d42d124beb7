/* The body of stencil.c, once per instruction set. */

/* Beyond the threshold, the TL1 prox shrinks by h = threshold / (1 + (|x| - h) / a)^2. While
 * tau rho is below 1/3, three Newton steps find h to the precision of a float. */
INLINE vec VARIANT(shrink)(vec x, const Stencil *s)
{
    const vec size = maximum(magnitude(x), splat(s->threshold));
    const float q = 2 * s->threshold * s->shape; /* tau rho */
    vec h = splat(s->threshold);
    for (int i = 0; s->shape && i < 3; i++) {
        vec reach = 1 + (size - h) * s->shape;
        h = (s->threshold * reach - q * h) / (reach * reach * reach - q);
    }
    return with_sign(maximum(size - h, splat(0)), x);
}

static double VARIANT(step_differences)(const Fields at, const Stencil s)
{
    double residual = 0;
    float target[CHUNK];
    for (ptrdiff_t chunk = at.start; chunk < at.stop; chunk += CHUNK) {
        vec squares = {0};
        for (ptrdiff_t i = chunk; i < chunk + CHUNK; i += LANES) {
            vec gradient = {0}, d = load(at.d + i);
            for (int k = 0; k < TAPS; k++) gradient += s.taps[k] * load(at.u + i + s.offsets[k]);
            gradient *= load(at.inside + i);
            vec shifted = s.relaxation * (gradient - d) + d + load(at.b + i);
            d = VARIANT(shrink)(d + s.beta_tau * (shifted - d), &s);
            store(at.d + i, d);
            store(at.b + i, shifted - d);
            store(target + (i - chunk), 2 * d - shifted);
            squares += (gradient - d) * (gradient - d);
        }
        residual += total(squares);
        for (int k = 0; k < TAPS && s.taps[k]; k++) {
            float *pull = at.pull + chunk + s.offsets[k];
            for (int i = 0; i < CHUNK; i += LANES)
                store(pull + i, load(pull + i) + s.taps[k] * load(target + i));
        }
    }
    return residual;
}
