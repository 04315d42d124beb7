/* The parts of the patch kernel that dispatch.h compiles once per instruction set, in order. */
#include "patch_lanes.h"
#include "patch_match.h"
#include "patch_transform.h"
#include "patch_group.h"
#include "patch_filter.h"
#include "patch_eigen.h"
#include "patch_low_rank.h"
