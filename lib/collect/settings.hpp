#pragma once

#include <algorithm>
#include <optional>
#include <tuple>
#include <vector>

#include "core/time.hpp"
#include "net/address.hpp"
#include "record/source.hpp"

namespace weir::collect {

/// Whose word counts on where records come from.
enum class OriginTrust : u8 {
    sender,   // only the datagram's source address
    reports,  // also a mediator's origin report, and an sFlow agent's address
    fields,   // also exporterIPv4Address or exporterIPv6Address in any record
};

/// How one exporter is treated.
struct Policy {
    // Over three of the half-hour refresh periods that are the longest common default.
    Millis template_lifetime = 2 * hour;
    Millis hold = 35 * minute;  // for data without its template; 0 drops it at once
    u64 max_held = 16 << 20;    // octets in each session
    u32 max_templates = 1024;   // in each session
    u32 max_sender_sessions = 32768;
    u64 max_sender_memory = 512 << 20;  // as `Session::estimate_memory` has it
    bool ignore_port = false;
    OriginTrust origin = OriginTrust::reports;
    std::optional<u32> sampling_default;
    std::optional<u32> sampling_override;
    bool out_is_reverse =
        false;  // its post... counters, NetFlow's OUT_, are of the other direction
    record::Teardown teardown = record::Teardown::by_element;

    /// Whether the two differ only in limits and times.
    bool reads_like(const Policy& other) const {
        const auto reading = [](const Policy& each) {
            return std::tie(each.ignore_port, each.origin, each.sampling_default,
                            each.sampling_override, each.out_is_reverse, each.teardown);
        };
        return reading(*this) == reading(other);
    }
};

struct Rule {
    net::Prefix exporters;
    std::optional<u32> domain;
    Policy policy;
};

/// How one input treats its exporters.
struct Settings {
    Policy policy;
    std::vector<Rule> rules;         // the first that matches replaces `policy`
    std::vector<net::Prefix> allow;  // empty allows all
    u32 max_exporters = 65536;       // sessions on each worker
    u64 max_held_total = 512 << 20;  // octets on each worker

    // Beyond so many sessions, those end at once whose templates have all been withdrawn. Until
    // then, one that comes back has its Kafka sequence numbers.
    u32 max_spent = ~u32{0};

    bool allow_is_for_origin = false;  // as there is no sender
    bool is_protected = false;
    u8 transport = 0;  // its IP protocol, if it has one
    record::Redelivery redelivery = record::Redelivery::none;

    bool allows(const net::Address& address) const {
        return allow.empty() || std::ranges::any_of(allow, [&](const net::Prefix& prefix) {
                   return prefix.contains(address);
               });
    }

    const Policy& policy_for(const net::Address& exporter, u32 domain) const {
        const auto found = std::ranges::find_if(rules, [&](const Rule& rule) {
            return rule.exporters.contains(exporter) && rule.domain.value_or(domain) == domain;
        });
        return found == rules.end() ? policy : found->policy;
    }
};

}  // namespace weir::collect
