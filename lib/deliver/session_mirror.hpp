#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <utility>

#include "export/loss_ledger.hpp"
#include "export/message_builder.hpp"
#include "ipfix/message_parser.hpp"
#include "record/options_cache.hpp"

namespace weir::deliver {

/// Follows the messages of an output, and so knows what a collector needs in order to read the
/// next: the templates and standing options records of each domain. Workers write as if to one
/// endless Transport Session; with this, a connection, a file or a spool can begin at any message.
class SessionMirror {
public:
    /// The pool must be the calling thread's.
    SessionMirror(ipfix::LayoutPool& layouts, const exporting::Sink::Traits& traits)
        : parser_(layouts), traits_(traits) {}

    /// Takes note of a message that the collector does not get.
    void learn(Bytes message) { absorb(message, nullptr); }

    /// Appends a message, behind whatever the collector lacks of its domain, and with the session's
    /// own sequence number.
    void relay(Bytes message, const exporting::Tally& tally, exporting::Messages& out);

    /// Appends all that is known, of one domain or of all, for another mirror to learn.
    void recount(exporting::Messages& out, std::optional<u32> only = {}) const;

    /// A new session begins, in which the collector knows nothing.
    void restart();

    /// The collector may have missed anything, but the session goes on.
    void repeat_all();

    /// All that is known belongs to an earlier run, and is withdrawn when its domain comes again.
    void retire_all();

    /// Takes over what another mirror knows, for a new session.
    void restart_from(const SessionMirror& other);

    /// The number of a domain's next message, which has this many records.
    u32 take_sequence(u32 domain, u32 records) {
        u32& sequence = numbering_[domain].sequence;
        return std::exchange(sequence, sequence + records);
    }

    bool has_templates(u32 domain) const {
        const auto found = domains_.find(domain);
        return found != domains_.end() && !found->second.templates.all().empty();
    }

    /// The traffic in a message whose templates are known.
    void add_up(Bytes message, exporting::LossLedger::Totals& totals) const;

    /// Whether a message has any set but of flow records.
    static bool tells_more_than_flows(Bytes message, const exporting::Tally& tally);

private:
    struct Domain {
        ipfix::TemplateTable templates;
        record::OptionsCache options;
        std::map<u16, ipfix::Template> told;  // what the collector has
        bool is_told = true;

        bool has_ended() const { return templates.all().empty() && told.empty(); }
    };

    /// Apart from its domain, which it outlasts.
    struct Numbering {
        u32 sequence = 0;
        std::optional<u32> expected;  // of the worker's next message
    };

    void absorb(Bytes message, exporting::MessageBuilder* withdrawals);
    void end(u32 id);
    void withdraw_cleared(u32 export_time, exporting::Messages& out);
    static void forget_template(Domain& domain, u16 id);
    void catch_up(Domain& domain, exporting::MessageBuilder& builder) const;

    ipfix::MessageParser parser_;
    exporting::Sink::Traits traits_;
    std::map<u32, Domain> domains_;
    absl::flat_hash_map<u32, Numbering> numbering_;
    std::deque<u32> ended_;  // the oldest first
    std::set<u32> cleared_;  // domains that may have ended without the collector knowing
};

}  // namespace weir::deliver
