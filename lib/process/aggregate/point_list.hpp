#pragma once

#include <array>
#include <span>
#include <vector>

#include "process/aggregate/plan.hpp"
#include "process/step.hpp"

namespace weir::process::aggregate {

/// The exporter's address in two words, its domain, and the operator's further fields.
using Point = std::array<u64, 3 + Spec::most_point_fields>;

/// Writes Original Observation Points as structured data (RFC 7119 section 5).
class PointList {
public:
    /// Gives the mediator's source the templates that the lists will name.
    PointList(const Spec& spec, const StageContext& context);

    /// A subTemplateMultiList, which lasts until the next call. It sorts the points.
    Bytes encode(std::span<Point> points);

private:
    const Spec& spec_;
    std::array<u16, 3> templates_{};  // for no exporter, IPv4 and IPv6
    std::vector<u8> octets_;
};

}  // namespace weir::process::aggregate
