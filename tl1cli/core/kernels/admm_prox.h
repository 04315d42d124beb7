/* The proxes of the penalties, for the update of d in admm_sweep.h: eq. (15) of the paper.
 *
 * Their twins are the `prox` methods in core/penalties.py. Here all values are in units of the
 * prox's threshold. So the threshold is 1, and for every penalty but TL1, tau is 1 too.
 */

/* The TL1 prox of eq. (9), for q = tau rho < 1, without the closed form's trigonometry.
 *
 * The prox shrinks |x| > 1 to v = |x| - h, where h = tau phi'(v). In these units that is
 *
 *     h = 1 / s^2,   with s = 1 + (|x| - h) / a,
 *
 * and since q = 2 / a, a step of Newton's method is h <- (s - q h) / (s^3 - q). The steps start
 * from h = 1, which is soft thresholding.
 *
 * The first step falls a little short. For a small q, lowering q by q^2 / 5 makes up for that,
 * which was found by comparison with the closed form. So TL1_ONE_STEP needs no second step. */
INLINE vec VARIANT(tl1_prox)(vec x, const Step *step, enum Prox prox)
{
    /* Up to the threshold this gives s = 1 and h = 1, and so the result 0. */
    const vec size = maximum(magnitude(x), splat(1));
    const float q = step->tau_rho * (prox == TL1_ONE_STEP ? 1 - step->tau_rho / 5 : 1);
    vec h = splat(1);
    for (int i = 0; i < (prox == TL1_ONE_STEP ? 1 : step->newton_steps); i++) {
        vec s = size * step->shape + (1 - h * step->shape); /* shape is 1 / a */
        h = (s - q * h) / (s * s * s - q);
    }
    return with_sign(size - h, x);
}

/* The prox of phi(|x| + g), where g is the size of the companion's difference on the same edge:
 *
 *     sign(x) max(TL1's prox of (|x| + g) - g, 0).
 *
 * Up to tau rho = 1/4, one Newton step comes within 1e-3 thresholds of it. */
INLINE vec VARIANT(joint_prox)(vec x, vec g, const Step *step)
{
    vec joint_size = VARIANT(tl1_prox)(magnitude(x) + g, step, TL1_ONE_STEP);
    return with_sign(maximum(joint_size - g, splat(0)), x);
}

/* Replaces x, which has one vector for each axis, by its prox. TL1_JOINT has its own function. */
INLINE void VARIANT(prox)(vec x[], const Step *step, int axes, enum Prox prox)
{
    const vec one = splat(1), zero = {0};
    if (prox == L1_MINUS_L2) {
        /* Soft-threshold (dx, dy), then lengthen it by alpha. Where that leaves nothing, the
         * larger component alone is soft-thresholded at 1 - alpha (Lou and Yan 2018). */
        vec size[2] = {magnitude(x[0]), magnitude(x[1])};
        vec shrunk[2] = {maximum(size[0] - 1, zero), maximum(size[1] - 1, zero)};
        vec length = root(shrunk[0] * shrunk[0] + shrunk[1] * shrunk[1]);
        mask survives = length > zero;
        mask is_larger[2] = {size[0] >= size[1], size[0] < size[1]};
        vec stretch = 1 + step->shape / choose(survives, length, one); /* shape is alpha */
        FOR_EACH_AXIS {
            vec on_axis =
                choose(is_larger[axis], maximum(size[axis] - (1 - step->shape), zero), zero);
            x[axis] = with_sign(choose(survives, shrunk[axis] * stretch, on_axis), x[axis]);
        }
        return;
    }
    FOR_EACH_AXIS {
        if (prox == SOFT) {
            /* Total variation: sign(x) max(|x| - 1, 0) */
            x[axis] -= minimum(maximum(x[axis], -one), one);
        } else if (prox == FIRM) {
            /* MCP: a ramp that rises from |x| = 1 with the slope `shape`, until it meets |x| */
            vec size = magnitude(x[axis]);
            x[axis] = with_sign(minimum(maximum(size - 1, zero) * step->shape, size), x[axis]);
        } else {
            x[axis] = VARIANT(tl1_prox)(x[axis], step, prox);
        }
    }
}
