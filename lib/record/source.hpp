#pragma once

#include <map>
#include <optional>

#include "core/slot_map.hpp"
#include "core/time.hpp"
#include "ipfix/template_table.hpp"
#include "net/address.hpp"
#include "record/sampling.hpp"
#include "record/type_record.hpp"

namespace weir::record {

/// Whose records these are. Behind another mediator, that is the first exporter.
struct Origin {
    std::optional<net::Endpoint> exporter;  // an IPFIX file may have none; the port may be 0
    u32 domain = 0;

    bool operator==(const Origin&) const = default;
};

/// What is about to happen to a source.
enum class Change : u8 {
    meaning,    // later records may have another rate, or other properties
    templates,  // those that its lists name may go
    identity,   // it has rebooted, or has another origin
    end,
};

/// What the counters of a firewall's teardown record hold, beside those of the flow's updates.
enum class Teardown : u8 {
    total,
    delta,
    by_element,  // totals in the initiator's and responder's counters, as an ASA has them
};

/// Which of the records that an input has given it gives to the next run again.
enum class Redelivery : u8 {
    none,
    uncommitted,  // as Kafka does
    all,          // as a file does
};

/// One Observation Domain of one Transport Session, with what it takes to read its records.
/// A source lives on one worker, which therefore owns its outgoing domain too.
struct Source {
    Handle handle;
    u32 incoming_domain = 0;
    u32 outgoing_domain = 0;  // 0 for records that Weir made from several sources
    u32 origin_version = 0;   // rises when the origin changes
    u32 rates_version = 1;    // and when `sampling` may give other answers
    bool has_wrong_rates =
        false;  // in what it sends: they are overridden, or their octets reversed
    bool has_firewall_counters = false;  // which nfcapd reads only in NetFlow
    bool has_list_types = false;         // among `types`
    bool has_vague_times = false;        // converted from a header that has only whole seconds
    bool is_protected = false;           // by TLS or DTLS
    bool trusts_reports = true;          // of its origin
    u8 transport = 0;                    // the IP protocol that it came by, or 0
    ipfix::TemplateTable templates;
    Origin origin;
    u64 identity = 0;  // the same for all sessions of one domain of one router, whatever their port
    Teardown teardown = Teardown::by_element;
    Redelivery redelivery = Redelivery::none;
    u32 input = 0;         // its slot
    Millis boot_time = 0;  // systemInitTimeMilliseconds, or 0 while it is unknown
    SamplingTable sampling;
    LearnedTypes types;
    std::map<u32, u32>
        sibling_domains;  // the session's others that its options name, and their outgoing ids

    void forget_rate_of(u16 template_id) {
        sampling.forget_template(template_id);
        ++rates_version;
    }

    /// From the registry, or else from the source's type records. Null if it is unknown.
    const ipfix::Element* find_element(ipfix::ElementId id, const ipfix::Registry& registry) const {
        const ipfix::Element* known = registry.find(id);
        const auto learned = known == nullptr ? types.find(id) : types.end();
        return learned == types.end() ? known : &learned->second;
    }

    ipfix::Type type_of(ipfix::ElementId id, const ipfix::Registry& registry) const {
        const ipfix::Element* element = find_element(id, registry);
        return element == nullptr ? ipfix::Type::octet_array : element->type;
    }

    ipfix::Type type_of(const ipfix::Field& field) const {
        const auto learned = field.known ? types.end() : types.find(field.element);
        return learned == types.end() ? field.type : learned->second.type;
    }
};

}  // namespace weir::record
