#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <utility>

#include "app/status/exporters.hpp"

namespace weir::app::status {

/// Follows sessions from one copy to the next, and adds them up by exporter. An exporter's totals
/// only rise, however its sessions come and go.
class ExporterLedger {
public:
    /// An input, and an exporter's address; no address for all those beyond the limit.
    using Key = std::pair<std::string, std::optional<net::Address>>;

    struct Account {
        collect::SessionTotals totals;  // with the skew of the latest message
        Millis last_seen = 0;           // on the wall clock
        u64 sessions = 0;               // that are open
        u64 without_templates = 0;      // of those
        std::optional<SessionCopy> last_ended;
        Millis kept_until = 0;
        bool is_relayed = false;  // its address is only what some sender says
    };
    using Accounts = std::map<Key, Account>;

    /// What has lately become of a session.
    struct Trend {
        double records_per_second = 0;
        std::optional<Millis> missed_at;  // on the steady clock
    };

    /// `sessions` must be all that are open, and those that have ended since the last call.
    void enter(std::span<const SessionCopy> sessions, std::size_t max_exporters, Millis now);

    const Accounts& accounts() const { return accounts_; }
    /// The session must have been open at the last call.
    const Trend& trend_of(const SessionId& id) const { return sessions_.at(id).trend; }

private:
    struct Followed {
        collect::SessionTotals totals;
        Trend trend;
        std::vector<std::pair<Millis, u64>> records;  // at the calls of the last few seconds
    };

    Account& account_of(const SessionCopy& session, std::size_t max_exporters);

    Accounts accounts_;
    std::size_t named_ = 0;    // accounts with an address
    std::size_t relayed_ = 0;  // of them
    std::map<SessionId, Followed> sessions_;
    std::optional<Millis> entered_at_;
};

}  // namespace weir::app::status
