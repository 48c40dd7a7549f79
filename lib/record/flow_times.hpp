#pragma once

#include <optional>

#include "record/time_column.hpp"

namespace weir::record {

/// The start and end of each flow of one layout, whatever the record has and lacks.
class FlowTimes {
public:
    explicit FlowTimes(const ipfix::Layout& layout)
        : start_(TimeColumn::bind(Edge::start, layout)),
          end_(TimeColumn::bind(Edge::end, layout)) {}

    /// A missing edge is taken to be the other, or else the Export Time, and no flow ends before
    /// it starts. Returns how many had neither edge.
    std::size_t read(const Batch& batch, Selection selection, Millis* starts, Millis* ends) const;

private:
    std::optional<TimeColumn> start_;
    std::optional<TimeColumn> end_;
};

}  // namespace weir::record
