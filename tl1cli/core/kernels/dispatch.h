/* Run-time choice of vector instructions.
 *
 * A kernel's body lives in a header that uses VARIANT(name) for its functions and the types of
 * vector.h. Its .c file defines KERNEL_BODY as that header's name and includes this file, which
 * compiles the body once per instruction set. PICK(name) is then the best version for this CPU.
 */
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* Always inlined, so that constant arguments remove the branches that depend on them. */
#define INLINE static inline __attribute__((always_inline))

/* The baseline, which every CPU runs. LANES is the number of floats in a vector. */
#define LANES 4
#define VARIANT(name) name##_baseline
#include "vector.h"
#include KERNEL_BODY
#undef LANES
#undef VARIANT

#if defined(__x86_64__)

/* Functions between BEGIN_TARGET and END_TARGET may use the instruction sets that it names. */
#define PRAGMA(text) _Pragma(#text)
#if defined(__clang__)
#define BEGIN_TARGET(isa) \
    PRAGMA(clang attribute push(__attribute__((target(isa))), apply_to = function))
#define END_TARGET PRAGMA(clang attribute pop)
#else
#define BEGIN_TARGET(isa) PRAGMA(GCC push_options) PRAGMA(GCC target(isa))
#define END_TARGET PRAGMA(GCC pop_options)
#endif

BEGIN_TARGET("avx2,fma")
#define LANES 8
#define VARIANT(name) name##_avx2
#include "vector.h"
#include KERNEL_BODY
#undef LANES
#undef VARIANT
END_TARGET

BEGIN_TARGET("avx512f,avx512dq,avx512bw,avx512vl,avx2,fma")
#define LANES 16
#define VARIANT(name) name##_avx512
#include "vector.h"
#include KERNEL_BODY
#undef LANES
#undef VARIANT
END_TARGET

/* The floats in a vector of the best variant that this CPU runs: 16 for AVX-512, 8 for AVX2, or 4.
 * TL1_SIMD=avx2 or baseline caps the choice, so that one machine can test every variant. Results
 * can differ in the last bit between them. */
static int usable_lanes(void)
{
    const char *cap = getenv("TL1_SIMD");
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma") ||
        (cap && !strcmp(cap, "baseline")))
        return 4;
    if (!__builtin_cpu_supports("avx512dq") || !__builtin_cpu_supports("avx512bw") ||
        !__builtin_cpu_supports("avx512vl") || (cap && !strcmp(cap, "avx2")))
        return 8;
    return 16;
}

#define PICK(name) \
    (usable_lanes() == 16 ? name##_avx512 : usable_lanes() == 8 ? name##_avx2 : name##_baseline)

#else /* other processors have only the baseline */

static inline int usable_lanes(void) { return 4; }
#define PICK(name) name##_baseline

#endif
