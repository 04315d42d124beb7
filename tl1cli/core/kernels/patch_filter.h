/* Shrinkage of a group's DCT-Haar coefficients, by the TL1 prox or by a Wiener filter. The NumPy
 * twin is `shrink_coefficients` in core/patch/filtering.py. Compiled once per instruction set: see
 * dispatch.h.
 */

/* prox(x) / x for the TL1 penalty, where x >= 0: the factor, from 0 to 1, by which x shrinks.
 *
 * Let s = a + x and p = tau a (a + 1) / s^2. Above the threshold, equation (9) of the TL1 paper
 * can be written as in `TL1.prox` of core/penalties.py:
 *
 *     prox(x) = x - (4/3) s sin^2(t),   where sin^2(3t) = 27 p / (4 s).
 *
 * Since sin(3t) = sin(t) (4 cos^2(t) - 1), that is x - p q with q = 9 / (4 cos^2(t) - 1)^2. q is a
 * smooth function of cos(3t), which a polynomial matches to six digits. So no angle is needed.
 */
INLINE vec VARIANT(tl1_gain)(vec x, Prox prox)
{
    mask is_above = x > prox.threshold;
    x = maximum(x, splat(prox.threshold)); /* keeps the other lanes finite */
    vec over_xs = 1 / (x * (prox.a + x));  /* one division gives both 1 / s and 1 / x */
    vec over_s = over_xs * x;
    vec p = prox.tau * (prox.a * over_s) * ((prox.a + 1) * over_s);
    vec cos_3t = root(maximum(1 - 27 / 4.0f * p * over_s, splat(0)));
    vec q = splat(-0.1489160f); /* by Horner's rule, from the highest power down */
    const float lower_terms[] = {0.7359315f, -1.6695737f, 2.4273570f, -2.7356264f,
                                 2.7383929f, -2.5975641f, 2.2499963f};
    for (ptrdiff_t i = 0; i < 7; i++) q = q * cos_3t + lower_terms[i];
    /* 1 - p q / x */
    return choose(is_above, maximum(1 - p * q * (over_xs * (prox.a + x)), splat(0)), splat(0));
}

/* A group has HAAR blocks, so each frequency has PARTS vectors. */
#define PARTS (HAAR / LANES)

/* Two tables in the layout of a group, which make up for the factors that the transforms leave out.
 * A coefficient as they leave it, times its `scale`, is the orthonormal one. */
#define Scaling VARIANT(Scaling)
typedef struct {
    ptrdiff_t count;               /* vectors in a group */
    vec levels[MAX_AREA * PARTS];  /* the noise level / scale, before a group's own factor */
    vec rescale[MAX_AREA * PARTS]; /* scale^2: once for the transform, and once for its inverse */
} Scaling;

/* Shrinks each coefficient x of `group` by the prox, and rescales it for the inverse transforms:
 *
 *     x *= gain * rescale,   with gain = tl1_gain(|x| / (factor * level))
 *
 * Returns the variance of the noise that is left: the sum of (gain sigma)^2, where sigma is the
 * noise level of the orthonormal coefficient. */
INLINE float VARIANT(shrink_by_prox)(vec *group, const Scaling *scaling, float factor, Prox prox)
{
    /* In most vectors every lane is below the threshold. Listing the others first avoids
     * unpredictable branches: each is written to the list, which only grows if it survives. */
    vec survivors[MAX_AREA * PARTS], gains[MAX_AREA * PARTS], variance = {0};
    int places[MAX_AREA * PARTS];
    ptrdiff_t listed = 0;
    const float limit = prox.threshold * factor;
#pragma GCC unroll 2
    for (ptrdiff_t i = 0, count = scaling->count; i < count; i++) {
        const vec coefficients = survivors[listed] = group[i];
        places[listed] = i;
        group[i] = splat(0);
        listed += VARIANT(any)(magnitude(coefficients) > limit * scaling->levels[i]);
    }
    for (ptrdiff_t n = 0; n < listed; n++)
        gains[n] = magnitude(survivors[n]) / (factor * scaling->levels[places[n]]);
    for (ptrdiff_t n = 0; n < listed; n++) gains[n] = VARIANT(tl1_gain)(gains[n], prox);
    for (ptrdiff_t n = 0; n < listed; n++) {
        const ptrdiff_t i = places[n];
        vec scaled = gains[n] * scaling->rescale[i], level = scaling->levels[i];
        group[i] = scaled * survivors[n];
        variance += (scaled * level) * (gains[n] * level);
    }
    return factor * factor * VARIANT(sum_in_each_lane)(variance)[0];
}

/* Applies the Wiener filter to each coefficient x of `group`, and rescales it for the inverse
 * transforms. With p the same coefficient of the pilot:
 *
 *     x *= gain * rescale,   with gain = p^2 / (p^2 + (factor * level)^2)
 *
 * Returns the variance of the noise that is left, as `shrink_by_prox` does. */
INLINE float VARIANT(shrink_by_pilot)(vec *group, const Scaling *scaling, float factor,
                                      const vec *pilot)
{
    vec variance = {0};
#pragma GCC unroll 2
    for (ptrdiff_t i = 0, count = scaling->count; i < count; i++) {
        vec level = factor * scaling->levels[i];
        vec noise_power = level * level;
        vec signal_power = pilot[i] * pilot[i];
        vec gain = signal_power / (signal_power + noise_power);
        vec scaled = gain * scaling->rescale[i];
        group[i] *= scaled;
        variance += scaled * (gain * noise_power);
    }
    return VARIANT(sum_in_each_lane)(variance)[0];
}

/* Transforms each group, shrinks it, and adds its blocks to the sums with the weight 1 / variance.
 *
 * A group's mean, which is lane 0 of its first vector, is left as it is. So it is taken out before
 * the shrinkage and put back afterwards, and all of its noise counts in the variance. */
static void VARIANT(filter_groups)(const Filter *filter)
{
    vec group[MAX_AREA * PARTS], pilot[MAX_AREA * PARTS];
    Scaling scaling;
    scaling.count = filter->area * PARTS;
    for (ptrdiff_t i = 0; i < filter->area * HAAR; i++) {
        /* Coefficient i has the DCT frequency i / HAAR, and the Haar index i % HAAR. */
        const float scale = filter->scales[i / HAAR] * haar_factor(i % HAAR);
        scaling.levels[i / LANES][i % LANES] = filter->noise[i / HAAR] / scale;
        scaling.rescale[i / LANES][i % LANES] = scale * scale;
    }
    /* (0, 1, 1, ...). EACH_LANE() lists the numbers of the lanes. */
    const vec all_but_mean = (vec)((mask)splat(1) & ((mask){EACH_LANE()} > 0));
    for (ptrdiff_t n = 0; n < filter->count; n++) {
        const int32_t *corners = filter->groups + n * HAAR;
        const float factor = filter->factors[n];
        VARIANT(transform_group)(filter, filter->noisy, corners, 1, group);
        vec mean = group[0] * (1 - all_but_mean);
        group[0] *= all_but_mean;
        float variance = (factor * filter->noise[0]) * (factor * filter->noise[0]);
        if (filter->pilot) {
            VARIANT(transform_group)(filter, filter->pilot, corners, 1, pilot);
            pilot[0] *= all_but_mean;
            variance += VARIANT(shrink_by_pilot)(group, &scaling, factor, pilot);
        } else {
            variance += VARIANT(shrink_by_prox)(group, &scaling, factor, filter->prox);
        }
        group[0] += mean * scaling.rescale[0];
        filter->variances[n] = variance;
        VARIANT(add_group)(filter, group, corners, 1, 1 / variance);
    }
}
