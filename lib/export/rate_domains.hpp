#pragma once

#include <memory>
#include <vector>

#include "export/recent_choices.hpp"
#include "export/stream.hpp"

namespace weir::exporting {

/// The outgoing domains of one source at one output. Collectors keep one rate for each domain, so
/// flows that are sampled otherwise than those of the main domain go to one beside it.
class RateDomains : Pinned {
public:
    static constexpr std::size_t most_beside = 15;

    RateDomains(OutputState& output, const record::Source& source)
        : main(output, source, source.outgoing_domain), output_(output) {}

    /// The stream for flows of this rate. A step's rate is one that the exporter has not stated.
    Stream& place(record::Rate rate, bool is_from_step);

    /// Whether flows that say nothing of their rate go to the main stream, and need no statement.
    bool takes_as_before(const record::Envelope& envelope) {
        if (!envelope.has_rate()) {
            return main.is_settled();
        }
        const bool is_settled = main.is_settled_at(envelope.rate);
        main_used_ = is_settled ? output_.now.steady : main_used_;
        return is_settled;
    }

    template <class Visit>
    void for_each(const Visit& visit) {
        visit(main);
        std::ranges::for_each(beside_, [&](const Beside& each) { visit(*each.stream); });
    }

    Stream main;
    RecentChoices recent;

private:
    struct Beside {
        std::unique_ptr<Stream> stream;
        Millis used = 0;
    };

    bool may_change_rates() const;
    bool is_idle(Millis used) const;
    bool is_exporters_only_rate(record::Rate rate);
    Beside& make_room();

    OutputState& output_;
    std::vector<Beside> beside_;
    Millis main_used_ = 0;
    record::RateSummary exporters_rates_;
    u32 rates_version_ = 0;  // of that
};

}  // namespace weir::exporting
