// Included before all else under ASan. Abseil's headers would otherwise add checks to its tables
// that its library, which the system built without ASan, knows nothing of.
#pragma once

#include <absl/base/config.h>

#undef ABSL_HAVE_ADDRESS_SANITIZER
