#include "app/status/exporter_ledger.hpp"

#include <algorithm>
#include <array>

namespace weir::app::status {
namespace {

constexpr Millis rate_window = 5 * second;

using collect::SessionTotals;

/// Long enough for an alert on its silence, after which its place is free for another.
constexpr Millis account_lifetime = 2 * hour;

SessionTotals gain_since(const SessionTotals& before, const SessionTotals& now,
                         SessionTotals& sum) {
    constexpr std::array counts{&SessionTotals::messages,           &SessionTotals::records,
                                &SessionTotals::missed_records,     &SessionTotals::missed_messages,
                                &SessionTotals::reordered_messages, &SessionTotals::restarts};
    SessionTotals gain;
    for (const auto count : counts) {
        gain.*count = now.*count - before.*count;
        sum.*count += gain.*count;
    }
    return gain;
}

}  // namespace

void ExporterLedger::enter(std::span<const SessionCopy> sessions, std::size_t max_exporters,
                           Millis now) {
    const Millis before = std::exchange(entered_at_, now).value_or(now - second);
    for (auto& [key, account] : accounts_) {
        account.sessions = account.without_templates = 0;
    }

    std::map<SessionId, Followed> earlier = std::exchange(sessions_, {});
    for (const SessionCopy& session : sessions) {
        Followed followed = std::move(earlier[session.id]);
        Account& account = account_of(session, max_exporters);
        const SessionTotals gain = gain_since(followed.totals, session.totals, account.totals);
        if (gain.messages != 0 && session.last_seen >= account.last_seen) {
            account.totals.clock_skew = session.totals.clock_skew;
        }
        if (gain.messages != 0 || account.last_seen == 0) {
            account.last_seen = std::max(account.last_seen, session.last_seen);
        }
        account.kept_until = now + account_lifetime;
        if (session.has_ended) {
            if (!account.last_ended || session.last_seen >= account.last_ended->last_seen) {
                account.last_ended = session;
            }
            continue;
        }
        ++account.sessions;
        account.without_templates += session.lacks_template() ? 1 : 0;
        auto& records = followed.records;
        records.emplace_back(before, followed.totals.records);
        records.erase(records.begin(),
                      std::find_if(records.begin(), records.end() - 1, [now](const auto& each) {
                          return each.first + rate_window >= now;
                      }));
        followed.totals = session.totals;
        followed.trend.records_per_second =
            static_cast<double>((session.totals.records - records.front().second) * second) /
            static_cast<double>(std::max<Millis>(now - records.front().first, 1));
        if (gain.missed_records + gain.missed_messages != 0) {
            followed.trend.missed_at = now;
        }
        sessions_.emplace(session.id, std::move(followed));
    }

    named_ -= std::erase_if(accounts_, [&](const auto& entry) {
        const bool has_expired = entry.first.second && entry.second.kept_until < now;
        relayed_ -= has_expired && entry.second.is_relayed ? 1 : 0;
        return has_expired;
    });
}

ExporterLedger::Account& ExporterLedger::account_of(const SessionCopy& session,
                                                    std::size_t max_exporters) {
    const Key key{session.input, session.exporter()};
    if (const auto found = accounts_.find(key); found != accounts_.end()) {
        return found->second;
    }
    // One sender can name any number of exporters, and must not take the places of all others.
    const bool is_relayed = session.exporter() != session.key.address;
    if (named_ == max_exporters && relayed_ != 0 && !is_relayed) {
        accounts_.erase(std::ranges::min_element(accounts_, {}, [](const auto& entry) {
            return std::pair(!entry.second.is_relayed, entry.second.last_seen);
        }));
        --named_;
        --relayed_;
    }
    if (named_ == max_exporters) {
        return accounts_[{session.input, std::nullopt}];
    }
    ++named_;
    relayed_ += is_relayed ? 1 : 0;
    return accounts_[key] = {.is_relayed = is_relayed};
}

}  // namespace weir::app::status
