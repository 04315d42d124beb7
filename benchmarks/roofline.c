/* Prints one core's limits: ns per float for a fused multiply-add, then for updating an array in
 * place (read and write), at each size in bytes that is given. Built for this machine alone. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { LANES = 16, CHAINS = 12, TRIES = 7 };
typedef float vec __attribute__((vector_size(4 * LANES)));

static volatile float sink, factor = 0.999f;

static double now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return 1e9 * time.tv_sec + time.tv_nsec;
}

static double arithmetic(void)
{
    const long rounds = 2000000;
    vec x[CHAINS], m = factor - (vec){0};
    for (int i = 0; i < CHAINS; i++) x[i] = m + (float)i;
    double start = now();
    for (long round = 0; round < rounds; round++)
        for (int i = 0; i < CHAINS; i++) x[i] = x[i] * m + m;
    double taken = now() - start;
    for (int i = 0; i < CHAINS; i++) sink += x[i][0];
    return taken / rounds / CHAINS / LANES;
}

static double update(long bytes)
{
    const long count = bytes / sizeof(vec), passes = (1L << 29) / bytes + 1;
    vec *array = memset(aligned_alloc(sizeof(vec), bytes), 1, bytes), m = factor - (vec){0};
    double start = now();
    for (long pass = 0; pass < passes; pass++) {
        for (long i = 0; i < count; i++) array[i] += m;
        __asm__ volatile("" : : "r"(array) : "memory");
    }
    double taken = now() - start;
    free(array);
    return taken / passes / count / LANES;
}

int main(int count, char **sizes)
{
    for (int i = 0; i < count; i++) {
        double best = 1e9;
        for (int attempt = 0; attempt < TRIES; attempt++) {
            double taken = i ? update(atol(sizes[i])) : arithmetic();
            if (taken < best) best = taken;
        }
        printf("%g\n", best);
    }
}
