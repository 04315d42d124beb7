/* The parts of the patch kernel, in order. dispatch.h compiles them once per instruction set.
 *
 * They use the types of vector.h: a `vec` is LANES floats (4, 8 or 16) that are worked on at once,
 * and a `mask` is as many integers. Comparing two vecs gives a mask of -1 for true and 0 for false.
 * VARIANT(name) is a function's name with the instruction set added to it.
 */
#include "patch_lanes.h"     /* moving values between lanes */
#include "patch_match.h"     /* block matching */
#include "patch_transform.h" /* the DCT and the Haar transform */
#include "patch_group.h"     /* from a stack to a group's coefficients, and back */
#include "patch_filter.h"    /* shrinkage of coefficients */
#include "patch_eigen.h"     /* eigenvectors, for the next part */
#include "patch_low_rank.h"  /* shrinkage of singular values */
