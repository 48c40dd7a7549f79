#pragma once

#include <set>

#include "core/time.hpp"
#include "core/types.hpp"
#include "ipfix/layout.hpp"
#include "record/source.hpp"

namespace weir::record {

/// What an Anonymization Record (RFC 6235 section 6) says of one field.
struct Anonymization {
    enum Technique : u8 {
        undefined = 0,
        none = 1,
        truncation = 2,  // or any other loss of precision
        binning = 3,
        permutation = 5,
        structured_permutation = 6,
        reverse_truncation = 7,
        offset = 9,
    };

    Technique technique = none;
    bool perimeter = false;
};

/// How the anonymizing steps so far hide what records do not carry themselves, and how they tell
/// what they did. It never changes, and any thread may use it.
class Anonymizer : Pinned {
public:
    virtual ~Anonymizer() = default;

    virtual Origin origin(const Origin& real) const = 0;
    /// One to one, and 0 stays 0.
    virtual u32 domain(u32 real) const = 0;
    virtual Millis time(Millis real) const = 0;

    /// For a field as it leaves the steps.
    virtual Anonymization describe(const ipfix::Layout& layout,
                                   const ipfix::Field& field) const = 0;
};

using Anonymizers = std::set<const Anonymizer*>;

}  // namespace weir::record
