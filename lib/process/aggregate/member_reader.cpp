#include "process/aggregate/member_reader.hpp"

#include <algorithm>
#include <span>

namespace weir::process::aggregate {

MemberReader::MemberReader(const Plan& plan, const SetPlan& set, const ipfix::Layout& layout)
    : plan_(plan), set_(set) {
    if (set.value == nullptr) {
        address_ = record::AddressColumn::bind(plan.spec.point_fields.front(), layout);
        for (const record::FieldName& name : std::span(plan.spec.point_fields).subspan(1)) {
            numbers_.push_back(record::NumberColumn::bind(name, layout));
        }
    } else if (ipfix::is_address(set.value->field.type)) {
        has_members_ =
            (address_ = record::AddressColumn::bind(set.value->field, layout)).has_value();
    } else {
        has_members_ = other_.emplace(std::span(&set.value->field, 1), layout).is_complete() &&
                       (set.value->field.is_domain || set.value->field.find_in(layout) != nullptr);
    }
}

void MemberReader::read(const record::Batch& batch, record::Selection selection, Rows& rows) const {
    const std::size_t count = selection.size();
    std::fill_n(rows.word(set_.total), count, 0);
    std::fill_n(rows.word(set_.carried), count, has_members_ ? 1 : 0);
    if (address_) {
        read_addresses(batch, selection, rows);
    } else if (has_members_) {
        record::PerRecord<Digest> digests;
        digests.fill({.high = plan_.seed, .low = ~plan_.seed});
        other_->add_to(batch, selection, digests.data());
        std::ranges::transform(std::span(digests).first(count), rows.word(set_.carried + 1),
                               &Digest::high);
        std::ranges::transform(std::span(digests).first(count), rows.word(set_.carried + 2),
                               &Digest::low);
    }
    for (u32 i = 0; i < numbers_.size(); ++i) {
        u64* const out = rows.word(set_.carried + 3 + i);
        numbers_[i] ? numbers_[i]->read(batch, selection, out) : void(std::fill_n(out, count, 0));
    }
}

/// A point without an exporter has the address ::.
void MemberReader::read_addresses(const record::Batch& batch, record::Selection selection,
                                  Rows& rows) const {
    record::PerRecord<net::Address> addresses;
    record::PerRecord<u16> present;
    const std::size_t count = address_->read(batch, selection, addresses.data(), present.data());
    for (std::size_t i = 0, at = 0; i < selection.size(); ++i) {
        const bool has = at < count && present[at] == selection[i];
        const net::Address address = has ? addresses[at++] : net::Address{};
        rows.word(set_.carried)[i] =
            set_.value == nullptr ||
                    (has && set_.value->only_v4.value_or(address.is_v4()) == address.is_v4())
                ? 1
                : 0;
        rows.word(set_.carried + 1)[i] = address.high;
        rows.word(set_.carried + 2)[i] = address.low;
    }
}

}  // namespace weir::process::aggregate
