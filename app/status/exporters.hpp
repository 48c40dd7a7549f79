// Copies of the workers' sessions, for whoever shows them.
#pragma once

#include <compare>
#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "collect/session.hpp"
#include "runtime/engine.hpp"

namespace weir::app::status {

/// No two sessions of one process have the same.
struct SessionId {
    u32 worker = 0;
    u64 serial = 0;

    auto operator<=>(const SessionId&) const = default;
};

struct FieldCopy {
    ipfix::ElementId element;
    u16 length = 0;
    ipfix::Type type = ipfix::Type::octet_array;
    std::string name;  // as in `weir dump`: an identifier, or "PEN/id"
    /// What a type record calls it, if that cannot serve as its name. It may be any octets.
    std::string refused_name;
};

/// As IPFIX, which is how the steps see a NetFlow template.
struct TemplateCopy {
    u16 id = 0;
    u16 scope_count = 0;  // 0 unless it is an options template
    Millis age = 0;       // since the exporter last sent it
    std::vector<FieldCopy> fields;
};

struct SessionCopy {
    SessionId id;
    std::string input;
    collect::SessionKey key;
    record::Origin origin;
    u32 outgoing_domain = 0;
    collect::SessionTotals totals;
    Millis last_seen = 0;  // on the wall clock, or on that of a replay
    Millis silence = 0;    // since then
    record::RateSummary sampling;
    u64 held_octets = 0;
    std::size_t template_count = 0;
    std::vector<TemplateCopy> templates;  // by id, if they were asked for
    bool has_ended = false;

    /// Whether its data waits for a template, or it has sent nothing that could be read.
    bool lacks_template() const {
        const bool needs_one =
            key.protocol == collect::Protocol::ipfix || key.protocol == collect::Protocol::netflow9;
        return held_octets != 0 ||
               (needs_one && !has_ended && template_count == 0 && totals.records == 0);
    }

    /// The router that the records are from, or else whoever sent them.
    net::Address exporter() const {
        return origin.exporter ? origin.exporter->address : key.address;
    }
};

/// As the operator is told where a rate is from.
std::string_view name_of(record::RateBasis basis);
/// Such as "1000" or "100..1000", as the N of 1 in N.
std::string describe_rates(const record::RateSummary& rates);

struct SessionQuery {
    /// Whether to copy a session's templates; none by default. The workers call it, all at once,
    /// and before `input` is filled in.
    std::function<bool(const SessionCopy&)> wants_templates;

    /// Once a worker has copied more fields than this, it copies no more templates.
    std::size_t most_fields = ~std::size_t{0};

    /// Also take the sessions that have ended since this was last asked. Each is given out once,
    /// so this is for one caller only.
    bool takes_ended = false;
};

/// Sorted by input, exporter, port and domain. The workers copy a slice between bursts, so sessions
/// that open meanwhile may be missing. Nothing, if the workers have ended.
std::optional<std::vector<SessionCopy>> copy_sessions(runtime::Engine& engine,
                                                      const SessionQuery& query = {});

}  // namespace weir::app::status
