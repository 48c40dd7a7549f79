#pragma once

#include <absl/container/flat_hash_map.h>

#include <optional>
#include <span>
#include <vector>

#include "core/fill.hpp"
#include "process/common/followed_flows.hpp"
#include "process/step.hpp"
#include "record/key_columns.hpp"
#include "record/time_column.hpp"

namespace weir::process {

/// Turns counters that repeat what a flow's earlier records have told into what it has gained
/// since: total counters (RFC 7015 section 5.4), and those of a firewall's teardown. A flow belongs
/// to one router, and so to one worker.
class FlowGains : Pinned {
public:
    class Binding {
    public:
        /// A counter is null if it always adds. The `keys` tell flows apart, even if they are a
        /// vendor's.
        Binding(std::span<const record::FieldName* const> counters,
                std::span<const record::FieldName* const> keys, const ipfix::Layout& layout);

        bool is_needed() const { return !counters_.empty(); }

    private:
        friend class FlowGains;

        struct Counter {
            std::size_t index;
            u16 width;
            bool is_total;
            bool is_initiators_or_responders;

            bool repeats_in(const record::Source& source) const;
        };

        /// How to tell apart the flows of one template, after what the steps have made of it.
        struct Identity {
            record::KeyColumns columns;
            bool is_whole;  // no step has removed an identifying field
        };

        const Identity& identity_for(const record::Envelope& envelope) const;

        const ipfix::Layout& layout_;
        bool has_connection_id_;
        std::optional<record::NumberColumn> event_;
        std::vector<Counter> counters_;
        Digest columns_ = Digest::well_known();  // what each counter is
        std::vector<record::FieldName> identifying_;
        mutable absl::flat_hash_map<u64, Identity> identities_;  // by the sent layout's serial
        std::optional<record::TimeColumn> start_;
        std::optional<record::TimeColumn> connection_start_;  // which not all its records have
        std::optional<record::TimeColumn> end_;
    };

    struct Limits {
        Millis lifetime = 0;  // of a silent flow
        u64 flows = 0;
        u64 memory = 0;
    };

    /// With `unreduced`, records stay as they are, and are counted there, if steps have made their
    /// flows alike.
    FlowGains(const Limits& limits, const StageContext& context, Counter* unreduced = nullptr);

    /// Each of `columns` has a counter's value for each selected record.
    void reduce(const Binding& binding, const record::Batch& batch, record::Selection selection,
                std::span<u64* const> columns);

private:
    struct Sighting {
        Millis start;
        Millis end;
        Millis slack;
        bool is_teardown;
        bool is_thinned;
    };

    const SavedTotals::Entry* find_earlier(const Digest& key) const {
        return followed_ == nullptr ? nullptr : followed_->find_earlier(key);
    }
    FollowedFlows::Table::Entry& flow_of(const Digest& key);
    void check_history(const Binding& binding, const record::Batch& batch, u16 index, u64 event,
                       bool is_recalled, FollowedFlows::Flow& flow);
    static void take_gains(const Binding& binding, const record::Source& source, FlowTotals& flow,
                           const Sighting& seen, std::span<u64* const> columns, std::size_t row);

    Millis lifetime_;
    u64 most_flows_;
    const Time& now_;
    FollowedFlows* followed_;  // null in a replay
    Digest seed_;
    std::shared_ptr<FollowedFlows::Table> flows_;
    Counter& evicted_;
    Counter& older_than_recall_;
    Counter* unreduced_;
    Fill fill_;
};

}  // namespace weir::process
