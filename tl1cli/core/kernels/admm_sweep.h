/* Proximal ADMM steps, fused into one pass over the image. See admm.c for the layout. */

/* One Gauss-Seidel update of a row's even or odd columns, whose four neighbours all have the
 * other colour:  u = (f + beta/mu (sum of neighbours + D^T target)) / (1 + beta/mu degree). */
INLINE void VARIANT(update_image)(const Grid *grid, const Step *step, int y, int odd,
                                  Norms *norms)
{
    const ptrdiff_t down = grid->row_size;
    const int vertical_neighbours = (y > 0) + (y < grid->height - 1);
    const float *gain = grid->gain + (2 * vertical_neighbours + odd) * grid->half_size;
    const float *f = at(grid, y, NOISY, odd);
    const float *left = at(grid, y, IMAGE, !odd) + odd - 1;
    const float *target_left = at(grid, y, TARGET_X, !odd) + odd - 1;
    const float *target_right = at(grid, y, TARGET_X, odd);
    const float *target_below = at(grid, y, TARGET_Y, odd);
    float *u = at(grid, y, IMAGE, odd);
    const vec coupling = splat(step->coupling);
    vec change = {0}, removed = {0};

    for (ptrdiff_t x = 0, end = grid->half_width; x < end; x += LANES) {
        vec neighbours = (load(left + x) + load(left + x + 1)) +
                         (load(u + x - down) + load(u + x + down));
        vec pull = (load(target_left + x) - load(target_right + x)) +
                   (load(target_below + x - down) - load(target_below + x));
        vec updated = (load(f + x) + coupling * (neighbours + pull)) * load(gain + x);
        if (norms) {
            vec moved = updated - load(u + x), noise = updated - load(f + x);
            change += moved * moved;
            removed += noise * noise;
        }
        store(u + x, updated);
    }
    if (norms) {
        norms->change += total(change);
        norms->removed += total(removed);
    }
}

/* The TL1 prox for tau rho < 1. With s = 1 + v/a and t the threshold, it solves
 * v - |x| + t / s^2 = 0 by Newton's method, starting from soft thresholding. Unlike the closed
 * form this needs no trigonometry. Below the threshold the first step is exactly zero. */
INLINE vec VARIANT(tl1_prox)(vec x, const Step *step, int newton_steps)
{
    const vec t = splat(step->threshold);
    const vec size = maximum(magnitude(x), t);
    vec v = size - t;
    for (int i = 0; i < newton_steps; i++) {
        vec s = 1 + v * step->shape;
        s = minimum(s, splat(1e6f)); /* past this v = |x| anyway, and s^3 could overflow */
        vec cube = s * s * s;
        v -= ((v - size) * cube + t * s) / (cube - step->tau_rho);
        if (newton_steps > 2) v = minimum(v, size); /* near tau rho = 1 a step overshoots */
    }
    return with_sign(magnitude(v), x);
}

INLINE void VARIANT(prox)(vec x[2], const Step *step, enum Prox prox)
{
    const vec t = splat(step->threshold), zero = {0};
    if (prox == L1_MINUS_L2) {
        vec size[2] = {magnitude(x[0]), magnitude(x[1])};
        vec shrunk[2] = {maximum(size[0] - t, zero), maximum(size[1] - t, zero)};
        vec length = root(shrunk[0] * shrunk[0] + shrunk[1] * shrunk[1]);
        mask survives = length > zero, larger[2] = {size[0] >= size[1], size[0] < size[1]};
        vec stretch = 1 + step->shape * t / choose(survives, length, t);
        FOR_BOTH_AXES {
            vec on_axis = maximum(size[axis] - (1 - step->shape) * t, zero);
            on_axis = choose(larger[axis], on_axis, zero);
            x[axis] = with_sign(choose(survives, shrunk[axis] * stretch, on_axis), x[axis]);
        }
        return;
    }
    FOR_BOTH_AXES {
        if (prox == SOFT) {
            x[axis] -= minimum(maximum(x[axis], -t), t);
        } else if (prox == FIRM) {
            vec size = magnitude(x[axis]);
            vec ramp = maximum(size - t, zero) * step->shape;
            x[axis] = with_sign(minimum(ramp, size), x[axis]);
        } else {
            int newton_steps = prox == TL1_ONE ? 1 : prox == TL1_TWO ? 2 : step->newton_steps;
            x[axis] = VARIANT(tl1_prox)(x[axis], step, newton_steps);
        }
    }
}

/* The updates of d and b on the edges to the right of and below a row's even or odd pixels. */
INLINE void VARIANT(update_edges)(const Grid *grid, const Step *shared, int y, int odd,
                                  enum Prox prox, int anchored, Norms *norms)
{
    const Step step = *shared; /* a local copy cannot alias the stores, so it stays in registers */
    const float *u = at(grid, y, IMAGE, odd);
    const float *right = at(grid, y, IMAGE, !odd) + odd;
    const float *below = y < grid->height - 1 ? u + grid->row_size : u;
    const float *has_right = grid->has_right + odd * grid->half_size;
    float *target[2] = {at(grid, y, TARGET_X, odd), at(grid, y, TARGET_Y, odd)};
    float *dual[2] = {at(grid, y, DUAL_X, odd), at(grid, y, DUAL_Y, odd)};
    const float *anchor[2] = {at(grid, y, ANCHOR_X, odd), at(grid, y, ANCHOR_Y, odd)};
    vec residual = {0};

    for (ptrdiff_t x = 0, end = grid->half_width; x < end; x += LANES) {
        vec here = load(u + x), shifted[2], d[2];
        vec gradient[2] = {(load(right + x) - here) * load(has_right + x), load(below + x) - here};
        FOR_BOTH_AXES {
            vec b = load(dual[axis] + x), old = load(target[axis] + x) + b;
            vec centre = anchored ? load(anchor[axis] + x) : old;
            shifted[axis] = b + old + step.relaxation * (gradient[axis] - old);
            d[axis] = centre + step.blend * (shifted[axis] - centre);
        }
        VARIANT(prox)(d, &step, prox);
        FOR_BOTH_AXES {
            vec b = shifted[axis] - d[axis], gap = gradient[axis] - d[axis];
            store(dual[axis] + x, b);
            store(target[axis] + x, d[axis] - b);
            if (norms) residual += gap * gap;
        }
    }
    if (norms) norms->residual += total(residual);
}

/* One step's work at the wavefront: red pixels of row y, black pixels of row y - 1, and the
 * edges of row y - 2, which by then has its final neighbours. */
INLINE void VARIANT(update_front)(const Grid *grid, const Step *step, int y, enum Prox prox,
                                  int anchored, Norms *norms)
{
    for (int black = 0; black < 2; black++)
        if (has_row(grid, y - black)) VARIANT(update_image)(grid, step, y - black, y & 1, norms);
    if (has_row(grid, y - 2))
        for (int odd = 0; odd < 2; odd++)
            VARIANT(update_edges)(grid, step, y - 2, odd, prox, anchored, norms);
}

/* Each step follows two rows behind the one before, so a row goes through all of them while it
 * is in cache. The result is that of running the steps one after the other. */
INLINE void VARIANT(sweep_with)(const Grid *grid, const Step *step, int steps, enum Prox prox,
                                Norms *norms)
{
    for (int front = 0; front < grid->height + 2 * steps; front++)
        for (int i = 0; i < steps; i++) {
            int y = front - 2 * i;
            if (grid->anchored)
                VARIANT(update_front)(grid, step, y, prox, 1, i == steps - 1 ? norms : NULL);
            else if (i == steps - 1)
                VARIANT(update_front)(grid, step, y, prox, 0, norms);
            else
                VARIANT(update_front)(grid, step, y, prox, 0, NULL);
        }
}

static Norms VARIANT(sweep)(const Grid *grid, const Step *step, int steps)
{
    Norms norms = {0};
    switch (step->prox) { /* constants, so that each prox gets its own branch-free loop */
    case SOFT: VARIANT(sweep_with)(grid, step, steps, SOFT, &norms); break;
    case FIRM: VARIANT(sweep_with)(grid, step, steps, FIRM, &norms); break;
    case L1_MINUS_L2: VARIANT(sweep_with)(grid, step, steps, L1_MINUS_L2, &norms); break;
    case TL1_ONE: VARIANT(sweep_with)(grid, step, steps, TL1_ONE, &norms); break;
    case TL1_TWO: VARIANT(sweep_with)(grid, step, steps, TL1_TWO, &norms); break;
    case TL1_MANY: VARIANT(sweep_with)(grid, step, steps, TL1_MANY, &norms); break;
    }
    return norms;
}
