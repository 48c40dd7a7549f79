#pragma once

#include <vector>

#include "export/stream.hpp"

namespace weir::exporting {

/// The way out for records that need more than a copy. It works on copies, as other outputs may
/// need the records as they came.
class RecordRewriter {
public:
    explicit RecordRewriter(OutputState& output) : output_(output) {}

    void append(Stream& stream, Treatment& treatment, const record::Envelope& envelope,
                const Stream::Records& records);

private:
    void correct_origin(Stream& stream, const ipfix::Layout& layout);
    u32 restamp(const ipfix::Layout& layout, u32 export_time);

    OutputState& output_;
    std::vector<u8> copy_;
};

}  // namespace weir::exporting
