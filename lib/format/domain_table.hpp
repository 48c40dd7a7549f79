#pragma once

#include <absl/container/flat_hash_map.h>

#include <deque>

#include "core/types.hpp"

namespace weir::format {

/// What an encoder keeps for each domain, with its `announcer`. That outlasts the domain for a
/// while, so that a sequence runs on if the domain comes back (RFC 6183 section 7).
template <class State>
class DomainTable {
public:
    explicit DomainTable(std::size_t remembered = 16384) : remembered_(remembered) {}

    State& operator[](u64 domain) { return states_[domain]; }

    const absl::flat_hash_map<u64, State>& all() const { return states_; }

    void end(u64 domain) {
        ended_.push_back(domain);
        if (ended_.size() > remembered_) {
            if (!states_[ended_.front()].announcer.knows_any()) {
                states_.erase(ended_.front());
            }
            ended_.pop_front();
        }
    }

    void clear() { *this = DomainTable(remembered_); }

private:
    std::size_t remembered_;
    absl::flat_hash_map<u64, State> states_;
    std::deque<u64> ended_;  // the oldest first
};

}  // namespace weir::format
