#pragma once

#include <vector>

#include "process/aggregate/counters.hpp"
#include "process/aggregate/plan.hpp"
#include "process/common/carries.hpp"
#include "record/column.hpp"
#include "record/rate_reader.hpp"

namespace weir::process::aggregate {

/// Multiplies the octets and packets in the rows of one layout by their sampling rates, so that
/// flows sampled differently can be added (RFC 7015 section 6.3).
class Scaler {
public:
    Scaler(const Plan& plan, const ipfix::Layout& layout);

    void scale(const record::Batch& batch, record::Selection selection, Rows& rows,
               Counters& counters);

private:
    void apply(record::Rate rate, const record::Source& source, Rows& rows, std::size_t begin,
               std::size_t end);

    record::RateReader rates_;
    std::vector<u32> words_;
    std::vector<u32> frame_words_;  // those among them that add up the length of a packet
    std::optional<record::NumberColumn> frames_;
    Carries carries_;
};

}  // namespace weir::process::aggregate
