#include "collect/session.hpp"

#include <algorithm>

namespace weir::collect {
namespace {

u64 memory_of_templates(u64 templates, u64 fields) {
    return (templates * 512) + (fields * 32);
}

}  // namespace

void Session::note_definition(const ipfix::Layout& layout) {
    defined_memory += memory_of_templates(1, layout.fields().size());
}

record::RateSummary Session::rates() const {
    using enum record::RateBasis;
    if (rate_in_flows && !source.sampling.forced) {
        return {.basis = records, .lowest = *rate_in_flows, .highest = *rate_in_flows};
    }
    const record::RateSummary own = source.sampling.summary();
    if (!has_flows_of_samplers ||
        (own.basis != none && own.basis != unknown && own.basis != default_setting)) {
        return own;
    }
    if (source.sampling.router != nullptr) {
        if (const record::RateSummary shared = source.sampling.router->summary();
            shared.basis == samplers) {
            return {.basis = record::RateBasis::router,
                    .lowest = shared.lowest,
                    .highest = shared.highest};
        }
    }
    return own.basis == none ? record::RateSummary{.basis = unknown} : own;
}

u64 Session::estimate_memory() {
    constexpr u64 bare = 2 << 10;
    constexpr u64 most_past = 4 << 20;  // of old templates, whose ids an output has not taken back
    peak_memory = std::max(peak_memory, memory_of_templates(source.templates.all().size(),
                                                            source.templates.field_count()));
    const u64 entries = source.sibling_domains.size() + withdrawn.size() + sequences_by_port.size();
    return bare + std::min(defined_memory, peak_memory + most_past) + (3 * options.octets()) +
           (512 * source.types.size()) + (512 * source.sampling.size()) + (64 * entries);
}

}  // namespace weir::collect
