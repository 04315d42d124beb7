/* Shrinkage and aggregation of groups. Compiled once per instruction set: see dispatch.h. */

INLINE int VARIANT(any)(mask condition)
{
    uint64_t words[LANES / 2], bits = 0;
    memcpy(words, &condition, sizeof words);
    for (int i = 0; i < LANES / 2; i++) bits |= words[i];
    return bits != 0;
}

/* prox(x) / x for the TL1 penalty, where x >= 0.
 *
 * With s = a + x and p = tau a (a + 1) / s^2, the closed form above the threshold is
 * x - (4/3) s sin^2(t), where sin^2(3t) = 27 p / (4 s). The triple-angle formulas turn that into
 * x - 9 p / (4 c^2 - 1)^2, where c = cos(t) solves 4 c^3 - 3 c = cos(3t). That cubic is nearly
 * straight for these t, so one Newton step from a parabola reaches float precision.
 */
INLINE vec VARIANT(tl1_gain)(vec x, float a, float tau, float threshold)
{
    mask kept = x > threshold;
    if (!VARIANT(any)(kept)) return splat(0);
    x = maximum(x, splat(threshold));
    vec inverse = 1 / (a + x);
    vec p = tau * (a * inverse) * ((a + 1) * inverse);
    vec cos_3t = root(maximum(1 - 6.75f * p * inverse, splat(0)));
    vec c = 0.86639f + cos_3t * (0.15983f - 0.02646f * cos_3t);
    c -= (c * (4 * c * c - 3) - cos_3t) / (12 * c * c - 3);
    vec ratio = 4 * c * c - 1;
    return choose(kept, maximum(1 - 9 * p / (ratio * ratio * x), splat(0)), splat(0));
}

INLINE vec VARIANT(wiener_gain)(vec pilot) { return 1 - 1 / (1 + pilot * pilot); }

/* Shrinks a group's coefficients, all but its mean. Returns the noise variance left in them. */
INLINE float VARIANT(shrink)(const Filter *filter, float spectra[GROUP][AREA],
                             float pilot[GROUP][AREA])
{
    float mean = spectra[0][0], a = filter->a, tau = filter->tau, threshold = filter->threshold;
    int guided = filter->pilot != NULL;
    spectra[0][0] = pilot[0][0] = 0;
    vec variance = {0};
    for (int i = 0; i < AREA; i += LANES) {
        vec noise = load(filter->noise + i), scale = 1 / noise, passed = {0};
        for (int block = 0; block < GROUP; block++) {
            vec x = load(spectra[block] + i);
            vec gain = guided ? VARIANT(wiener_gain)(load(pilot[block] + i) * scale)
                              : VARIANT(tl1_gain)(magnitude(x) * scale, a, tau, threshold);
            store(spectra[block] + i, gain * x);
            passed += gain * gain;
        }
        variance += passed * noise * noise;
    }
    spectra[0][0] = mean;
    return total(variance) + filter->noise[0] * filter->noise[0];
}

static void VARIANT(transform_group)(const Filter *filter, const float *transposed,
                                     const float *plane, const Group group,
                                     float spectra[restrict GROUP][AREA])
{
    for (int block = 0; block < GROUP; block++)
        VARIANT(dct)(plane + group[block], filter->width, filter->basis, transposed,
                     spectra[block]);
    VARIANT(haar)(spectra, 0);
}

static void VARIANT(add_group)(const Filter *filter, const Group group,
                               float spectra[restrict GROUP][AREA], float weight)
{
    float window[AREA];
    for (int i = 0; i < AREA; i++) window[i] = weight * filter->window[i];
    VARIANT(haar)(spectra, 1);
    for (int block = 0; block < GROUP; block++) {
        VARIANT(add_inverse_dct)(spectra[block], filter->basis, window,
                                 filter->sums + group[block], filter->width);
        filter->weights[group[block]] += weight;
    }
}

static void VARIANT(filter_groups)(const Filter *filter, const Group *groups, ptrdiff_t count)
{
    _Alignas(64) float spectra[GROUP][AREA], pilot[GROUP][AREA], transposed[AREA];
    for (int i = 0; i < AREA; i++) transposed[i] = filter->basis[i % BLOCK * BLOCK + i / BLOCK];
    for (ptrdiff_t n = 0; n < count; n++) {
        VARIANT(transform_group)(filter, transposed, filter->noisy, groups[n], spectra);
        if (filter->pilot)
            VARIANT(transform_group)(filter, transposed, filter->pilot, groups[n], pilot);
        float variance = VARIANT(shrink)(filter, spectra, pilot);
        VARIANT(add_group)(filter, groups[n], spectra, 1 / variance);
    }
}
