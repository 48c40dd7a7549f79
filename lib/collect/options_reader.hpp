#pragma once

#include "collect/rate_learner.hpp"
#include "collect/session_table.hpp"

namespace weir::collect {

/// Learns from options records how to read an exporter's flows: its origin, boot time, sampling
/// rates and element types. The records themselves go on to the pipelines.
class OptionsReader {
public:
    /// Finds or opens another domain of a session's exporter. Null if there is no room.
    using FindSibling = std::function<Session*(const Session&, u32 domain)>;

    OptionsReader(SessionTable& sessions, const Context& context, InputCounters& counters,
                  RateLearner& rates, FindSibling find_sibling)
        : sessions_(sessions),
          context_(context),
          counters_(counters),
          rates_(rates),
          find_sibling_(std::move(find_sibling)) {}

    /// Whether records of the layout can change how flows are read. Those that came earlier must
    /// then be passed on first.
    bool changes_meaning(const ipfix::Layout& layout) { return binding_of(layout).changes_meaning; }

    void read(Session& session, const ipfix::Layout& layout, u16 template_id, Bytes record);

    /// The origin that exporterIPv4Address or exporterIPv6Address gives, if it is a new one.
    static std::optional<record::Origin> stated_origin(const Session& session,
                                                       const ipfix::Layout& layout,
                                                       const u8* record);
    void adopt(Session& session, const record::Origin& origin);

private:
    struct Binding {
        explicit Binding(const ipfix::Layout& layout);

        record::SamplingFields sampling;
        const ipfix::Field* boot_time;
        const ipfix::Field* domain_scope;
        const ipfix::Field* template_scope;
        const ipfix::Field* flow_keys;
        bool is_type_record;
        bool is_origin_report;
        bool changes_meaning;
    };

    const Binding& binding_of(const ipfix::Layout& layout) {
        return bindings_.get(layout.handle(), [&] { return std::make_unique<Binding>(layout); });
    }
    Session* subject_of(Session& session, u32 domain);
    void read_type(Session& session, const ipfix::Layout& layout, const u8* record);

    SessionTable& sessions_;
    const Context& context_;
    InputCounters& counters_;
    RateLearner& rates_;
    FindSibling find_sibling_;
    SlotMap<Binding> bindings_;
};

}  // namespace weir::collect
