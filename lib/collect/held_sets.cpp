#include "collect/held_sets.hpp"

#include <utility>

namespace weir::collect {
namespace {

u64 cost_of(std::size_t body_size) {
    return sizeof(HeldSet) + ipfix::set_header_size + body_size;
}

/// A recalled set has been counted by the Weir that first read it.
u64 count_of(const MessageHeader& header) {
    return header.is_recalled ? 0 : 1;
}

}  // namespace

void HeldSets::hold(Session& session, const ipfix::Action& set, const MessageHeader& header,
                    u64 arrival) {
    const u64 cost = cost_of(set.body.size());
    bool wanted = session.policy->hold != 0 && !session.withdrawn.contains(set.id) &&
                  cost <= session.policy->max_held;
    while (wanted && session.held_octets + cost > session.policy->max_held) {
        drop_oldest(session);
    }
    const Sender& sender = *session.sender;
    const u64 share = std::max(session.policy->max_held, settings_.max_held_total / 2);
    const auto exceeds_share = [&] {
        return sender.is_limited && sender.held_octets + cost > share;
    };
    while (wanted && exceeds_share() && !session.held.empty()) {
        drop_oldest(session);
    }
    wanted &= !exceeds_share();
    while (wanted && octets_ + cost > settings_.max_held_total && !holders_.empty()) {
        drop_oldest(*holders_.rbegin()->second);
    }
    if (!wanted || octets_ + cost > settings_.max_held_total) {
        counters_.sets_without_template += count_of(header);
        return;
    }
    HeldSet& held = session.held.emplace_back(
        HeldSet{.template_id = set.id, .header = header, .arrival = arrival, .since = now_.steady});
    held.octets.assign(set.body.data() - ipfix::set_header_size, set.body.data() + set.body.size());
    held.header.body = held.octets;
    held.header.rest = {};
    ++session.held_by_template[set.id];
    set_octets(session, session.held_octets + cost);
    counters_.sets_held += count_of(header);
}

void HeldSets::set_octets(Session& session, u64 octets) {
    const u64 before = std::exchange(session.held_octets, octets);
    session.sender->held_octets += octets - before;
    octets_ += octets - before;
    holders_.erase({before, session.serial});
    if (octets != 0) {
        holders_.emplace(std::pair(octets, session.serial), &session);
    }
}

std::list<HeldSet> HeldSets::take_ready(Session& session, u64 budget) {
    expire(session, false);
    std::list<HeldSet> ready;
    std::list<HeldSet> behind;
    std::set<u16> seen;
    u64 taken = 0;
    for (auto next = session.held.begin();
         session.has_ready_sets && next != session.held.end() && taken < budget;) {
        const auto set = next++;
        const ipfix::Layout* layout = session.source.templates.layout_of(set->template_id);
        if (layout != nullptr) {
            taken += set->octets.size();
            counters_.sets_released += count_of(set->header);
            release_memory(session, *set);
            std::list<HeldSet>& into =
                layout->is_options() && seen.insert(set->template_id).second ? ready : behind;
            into.splice(into.end(), session.held, set);
        }
    }
    session.has_ready_sets &= taken >= budget;
    ready.splice(ready.end(), behind);
    return ready;
}

bool HeldSets::has_ready_rate(const Session& session) {
    return session.has_ready_sets && std::ranges::any_of(session.held, [&](const HeldSet& set) {
               const ipfix::Layout* layout = session.source.templates.layout_of(set.template_id);
               return layout != nullptr && layout->is_options() &&
                      record::SamplingFields(*layout).has_rate();
           });
}

void HeldSets::schedule(Session& session, Millis time) {
    agenda_.erase({std::exchange(session.release_at, time), session.serial});
    if (time != never) {
        agenda_.emplace(std::pair(time, session.serial), &session);
    }
}

void HeldSets::expire(Session& session, bool all) {
    if (all) {
        schedule(session, never);
    }
    while (!session.held.empty() &&
           (all || now_.steady - session.held.front().since > session.policy->hold)) {
        drop_oldest(session);
    }
}

void HeldSets::release_memory(Session& session, const HeldSet& set) {
    const u64 cost = cost_of(set.octets.size() - ipfix::set_header_size);
    if (--session.held_by_template[set.template_id] == 0) {
        session.held_by_template.erase(set.template_id);
    }
    set_octets(session, session.held_octets - cost);
}

void HeldSets::drop_oldest(Session& session) {
    release_memory(session, session.held.front());
    counters_.sets_without_template += count_of(session.held.front().header);
    session.held.pop_front();
}

}  // namespace weir::collect
