#include "runtime/output/output_group.hpp"

#include <algorithm>
#include <bit>
#include <memory>
#include <utility>

namespace weir::runtime {

OutputGroup::OutputGroup(const config::Group& group, std::span<const record::FieldName> by,
                         std::vector<Member> members, ipfix::LayoutPool& layouts,
                         CounterGroup& counters)
    : balances_(group.balances),
      by_(by),
      members_(std::move(members)),
      records_in_(counters.counter("records_in", "Flow records given to the group")),
      diverted_(counters.counter("diverted",
                                 "Flow records that went to another than their usual member")),
      sections_(layouts) {
    for (const Member& member : members_) {
        Digest salt = Digest::well_known();
        salt.add(as_bytes(member.name));
        salts_.push_back(salt.low);
    }
}

OutputGroup::Members OutputGroup::members_up() const {
    Members up = 0;
    for (std::size_t index = 0; index < members_.size(); ++index) {
        up |= Members{members_[index].status.is_up.load(std::memory_order_relaxed) ? 1U : 0U}
              << index;
    }
    return up;
}

/// Rendezvous hashing: each member scores each key, and the highest wins.
u8 OutputGroup::pick(u64 hash, Members among) const {
    auto best = static_cast<u8>(std::countr_zero(among));
    for (u64 top = 0; balances_ && among != 0; among &= among - 1) {
        const auto member = static_cast<u8>(std::countr_zero(among));
        if (const u64 score = hash_word(hash_word(salts_[member], hash), hash); score > top) {
            top = score;
            best = member;
        }
    }
    return best;
}

void OutputGroup::push(const record::Batch& batch) {
    if (batch.layout->is_options()) {
        std::ranges::for_each(members_, [&](const Member& member) { member.exporter.push(batch); });
        return;
    }
    records_in_ += batch.count;
    if (balances_) {
        sections_.for_each_view(
            batch, [this](const record::Batch& view, record::Selection indexes) {
                record::PerRecord<u64> hashes;
                record::hash_for_routing(
                    by_,
                    bindings_.get(
                        view.layout->handle(),
                        [&] { return std::make_unique<record::KeyColumns>(by_, *view.layout); }),
                    view, hashes.data());
                for (u16 i = 0; i < view.count; ++i) {
                    hashes_[indexes[i]] = hashes[i];
                }
            });
    }
    const Members all = ~Members{0} >> (64 - members_.size());
    const Members up = members_up();
    record::PerRecord<u8> picked;
    Members chosen = 0;
    bool is_diverted = false;
    for (u16 i = 0; i < batch.count; ++i) {
        if (i == 0 || hashes_[i] != hashes_[i - 1]) {
            const u8 usual = pick(hashes_[i], all);
            is_diverted = up != 0 && (up >> usual & 1) == 0;
            picked[i] = is_diverted ? pick(hashes_[i], up) : usual;
            chosen |= Members{1} << picked[i];
        } else {
            picked[i] = picked[i - 1];
        }
        diverted_ += is_diverted ? 1 : 0;
    }
    for (; chosen != 0; chosen &= chosen - 1) {
        record::PerRecord<u16> selection;
        std::size_t count = 0;
        for (u16 i = 0; i < batch.count; ++i) {
            selection[count] = i;
            count += picked[i] == std::countr_zero(chosen) ? 1 : 0;
        }
        record::push_chosen(batch, {selection.data(), count}, narrowed_,
                            members_[std::countr_zero(chosen)].exporter);
    }
}

}  // namespace weir::runtime
