#include "net/neighbor_table.hpp"

#include <algorithm>

namespace weir::net {

void NeighborTable::forget(const NextHop& hop) {
    if (const auto found = entries_.find(hop);
        found != entries_.end() && --found->second.users == 0) {
        entries_.erase(found);
    }
}

std::optional<Mac> NeighborTable::find(const NextHop& hop) const {
    const auto found = entries_.find(hop);
    return found == entries_.end() ? std::nullopt : found->second.mac;
}

void NeighborTable::learn(const NextHop& hop, const Claim& claim, Millis now) {
    const auto found = entries_.find(hop);
    if (found == entries_.end()) {
        return;
    }
    Entry& entry = found->second;
    const std::optional<Mac> mac = claim.mac ? claim.mac : entry.mac;
    if (!mac || (entry.mac && mac != entry.mac && !claim.overrides)) {
        return;
    }
    if (claim.is_answer || mac != entry.mac) {
        entry.unanswered = 0;
        entry.next_probe = now + refresh_;
    }
    entry.mac = mac;
}

void NeighborTable::reset() {
    for (auto& [hop, entry] : entries_) {
        entry = {.users = entry.users};
    }
}

void NeighborTable::probe(Millis now, const Ask& ask) {
    for (auto& [hop, entry] : entries_) {
        if (now < entry.next_probe) {
            continue;
        }
        if (entry.unanswered == 2 * direct_probes) {
            entry.mac.reset();
        } else {
            ++entry.unanswered;
        }
        entry.next_probe = now + std::min(refresh_, second);
        ask(hop, entry.unanswered <= direct_probes ? entry.mac : std::nullopt);
    }
}

}  // namespace weir::net
