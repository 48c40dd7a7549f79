#pragma once

#include "export/context/domain_context.hpp"

namespace weir::exporting {

/// Each rises when a peer on an unreliable transport must be taken to have lost that part.
struct Refreshes {
    u8 templates = 0;
    u8 reports = 0;
    u8 options = 0;

    bool operator==(const Refreshes&) const = default;
};

/// For a format without templates.
template <class State>
struct RecordPeer {
    State state;

    static void withdraw(const TemplateDefinition& /*gone*/) {}
    static void define(const TemplateDefinition& /*definition*/, bool /*is_new*/) {}
};

template <class State>
RecordPeer(State) -> RecordPeer<State>;

/// Knows what one peer has of one domain's context, and tells it the rest. A new announcer stands
/// for a peer that has nothing: a new connection, file or Kafka message.
class Announcer {
public:
    bool is_current(const ContextPtr& wanted, Refreshes refreshes) const {
        return known_ == wanted && refreshes_ == refreshes;
    }
    bool knows_any() const { return known_ != nullptr; }

    /// Calls `peer.withdraw(template)`, `peer.define(template, is_new)` and `peer.state(record)`,
    /// in that order.
    template <class Peer>
    void announce(const ContextPtr& wanted, Refreshes refreshes, Peer&& peer) {
        static const DomainContext nothing;
        if (is_current(wanted, refreshes)) {
            return;
        }
        const DomainContext& known = known_ ? *known_ : nothing;
        const auto has = [&](u8 Refreshes::* part) -> const DomainContext& {
            return refreshes.*part == refreshes_.*part ? known : nothing;
        };
        const auto state = [&](const StandingRecord& record) { peer.state(record); };
        known.templates.for_each_not_in(wanted->templates,
                                        [&](const auto& gone) { peer.withdraw(gone); });
        wanted->templates.for_each_not_in(
            has(&Refreshes::templates).templates, [&](const TemplateDefinition& each) {
                peer.define(each, known.templates.find(each.key) != &each);
            });
        wanted->reports.for_each_not_in(has(&Refreshes::reports).reports, state);
        wanted->details.for_each_not_in(has(&Refreshes::options).details, state);
        wanted->essentials.for_each_not_in(has(&Refreshes::options).essentials, state);
        refreshes_ = refreshes;
        assume(wanted);
    }

    /// The peer has got this context, as from the options records of a message.
    void assume(const ContextPtr& context) {
        if (known_ != context) {
            known_ = context->has_ended() ? nullptr : context;
        }
    }

private:
    ContextPtr known_;
    Refreshes refreshes_;
};

}  // namespace weir::exporting
