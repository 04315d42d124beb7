/* The parts of the patch kernel that dispatch.h compiles once per instruction set. */
#include "patch_match.h"
#include "patch_transform.h"

#include "patch_filter.h"
