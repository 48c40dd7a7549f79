#include "runtime/output/output_group.hpp"

#include <algorithm>
#include <bit>
#include <memory>
#include <utility>

namespace weir::runtime {

OutputGroup::OutputGroup(MemberChoice choice, std::span<const record::FieldName> by,
                         std::vector<record::Consumer*> members, ipfix::LayoutPool& layouts,
                         CounterGroup& counters)
    : choice_(std::move(choice)),
      by_(by),
      members_(std::move(members)),
      records_in_(counters.counter("records_in", "Flow records given to the output group")),
      diverted_(counters.counter("diverted",
                                 "Flow records sent to another member of the output group because "
                                 "their usual member was down")),
      sections_(layouts) {}

void OutputGroup::push(const record::Batch& batch) {
    if (batch.layout->is_options()) {
        std::ranges::for_each(members_, [&](record::Consumer* member) { member->push(batch); });
        return;
    }
    records_in_ += batch.count;
    if (choice_.balances()) {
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
    using Members = MemberChoice::Members;
    const Members up = choice_.members_up();
    record::PerRecord<u8> picked;
    Members chosen = 0;
    MemberChoice::Choice choice;
    for (u16 i = 0; i < batch.count; ++i) {
        if (i == 0 || hashes_[i] != hashes_[i - 1]) {
            choice = choice_.choose(hashes_[i], up);
            chosen |= Members{1} << choice.member;
        }
        picked[i] = choice.member;
        diverted_ += choice.is_diverted ? 1 : 0;
    }
    for (; chosen != 0; chosen &= chosen - 1) {
        record::PerRecord<u16> selection;
        std::size_t count = 0;
        for (u16 i = 0; i < batch.count; ++i) {
            selection[count] = i;
            count += picked[i] == std::countr_zero(chosen) ? 1 : 0;
        }
        record::push_chosen(batch, {selection.data(), count}, narrowed_,
                            *members_[std::countr_zero(chosen)]);
    }
}

}  // namespace weir::runtime
