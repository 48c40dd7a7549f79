#include "process/aggregate/row_reader.hpp"

#include <xxhash.h>

#include <algorithm>
#include <bit>
#include <cmath>
#include <functional>

#include "ipfix/iana.hpp"
#include "process/aggregate/rank.hpp"
#include "record/value.hpp"

namespace weir::process::aggregate {
namespace {

using record::AddressColumn;
using record::Batch;
using record::BytesColumn;
using record::NumberColumn;
using record::PerRecord;
using record::Selection;

void write_ranks(const Batch& batch, Selection selection, u64* out) {
    batch.for_each_run(selection, [&](const record::Envelope& envelope, auto begin, auto end) {
        std::fill(out + begin, out + end, rank_of(envelope.arrival));
    });
}

void read_texts(const BytesColumn& column, const Batch& batch, Selection selection, u64* out) {
    PerRecord<Bytes> values;
    column.read(batch, selection, values.data());
    const bool fixed = !column.field().is_variable() && column.field().type != ipfix::Type::string;
    for (std::size_t i = 0; i < selection.size(); ++i) {
        out[i] = Text{.bytes = values[i], .fixed_length = fixed}.pack();
    }
}

/// Empty, or zeros for a type that has a size.
Text absent_text(const KeyPlan& key) {
    const ipfix::Type type = key.key.field.type;
    if (ipfix::is_list(type)) {
        return {.bytes = key.empty_list};
    }
    static constexpr std::array<u8, 32> zeros{};
    const bool is_number = type == ipfix::Type::unsigned256;
    return {.bytes = Bytes(zeros).first(is_number ? zeros.size() : 0), .fixed_length = is_number};
}

/// A record without one gets the unspecified address.
void read_addresses(const AddressColumn* column, ipfix::Type type, const Batch& batch,
                    Selection selection, net::Address* out) {
    PerRecord<u16> present;
    std::size_t found = column == nullptr ? 0 : column->read(batch, selection, out, present.data());
    const net::Address absent =
        type == ipfix::Type::ipv6_address ? net::Address{} : net::Address::v4(0);
    for (std::size_t left = selection.size(); left > found; --left) {
        out[left - 1] =
            found != 0 && present[found - 1] == selection[left - 1] ? out[--found] : absent;
    }
}

u128 prefix_mask(std::optional<u8> length, unsigned offset) {
    return !length || offset + *length == 128 ? ~u128{0} : ~(~u128{0} >> (offset + *length));
}

void read_times_as(ipfix::Type type, const record::TimeColumn& column, const Batch& batch,
                   Selection selection, u64* out) {
    column.read_nanoseconds(batch, selection, out);
    std::transform(out, out + selection.size(), out,
                   [type](u64 nanoseconds) { return record::encode_time(type, nanoseconds); });
}

}  // namespace

RowReader::RowReader(const Plan& plan, const ipfix::Layout& layout)
    : plan_(plan), weights_(NumberColumn::bind(layout.find(ie::deltaFlowCount))) {
    for (const KeyPlan& key : plan.keys) {
        const record::FieldName& name = key.key.field;
        const BoundKey first = bind_key(key, name, layout);
        const BoundKey other =
            name.other_end.empty() ? first : bind_key(key, name.ends().back(), layout);
        keys_.push_back(first.is_absent() ? other : first);
        other_keys_.push_back(other.is_absent() ? first : other);
        lacks_key_ |= !plan.spec.takes_missing_for_zero && keys_.back().is_absent();
    }
    if (std::ranges::all_of(plan.spec.keys,
                            [](auto& key) { return key.field.other_end.empty(); })) {
        other_keys_.clear();
    } else {
        first_end_.resize(plan.shape.keys * Rows::stride);
    }
    for (const SetPlan& set : plan.sets) {
        members_.emplace_back(plan, set, layout);
    }
    for (const ValuePlan& value : plan.values) {
        const record::FieldName& name = value.value.field;
        const Column column = value.is_text ? or_absent(BytesColumn::bind(name.find_in(layout)))
                                            : or_absent(NumberColumn::bind(name, layout));
        const auto set = std::ranges::find(plan.sets, &value.value, &SetPlan::value);
        const bool absent = set != plan.sets.end()
                                ? !members_[set - plan.sets.begin()].has_members()
                                : std::holds_alternative<std::monostate>(column);
        lacks_value_ |= absent && value.value.flow_count == FlowCount::none;
        presence_ |= absent ? 0 : value.presence_bit;
        values_.push_back({.plan = value, .column = column});
    }
}

RowReader::BoundKey RowReader::bind_key(const KeyPlan& key, const record::FieldName& name,
                                        const ipfix::Layout& layout) const {
    // As in filters, a flow's start or end serves in whichever form it has.
    const std::optional<record::Edge> edge =
        key.key.is_group ? std::nullopt : record::edge_of(name.elements.front());
    const Column column =
        edge && name.find_in(layout) == nullptr
            ? or_absent(record::TimeColumn::bind_finest(*edge, layout))
        : key.key.is_group ? or_absent(AddressColumn::bind(plan_.spec.exporter, layout))
        : key.kind == KeyPlan::Kind::number ? or_absent(NumberColumn::bind(name, layout))
        : key.kind == KeyPlan::Kind::text   ? or_absent(BytesColumn::bind(name.find_in(layout)))
                                            : or_absent(AddressColumn::bind(name, layout));
    return {.plan = key, .column = column, .starts_word = key.shift == 0};
}

Selection RowReader::keyed(const Batch& batch, PerRecord<u16>& buffer) const {
    if (lacks_key_) {
        return {};
    }
    Selection selection = batch.all();
    for (const auto& [plan, column, starts_word] : keys_) {
        const auto* number = std::get_if<NumberColumn>(&column);
        if (number != nullptr && number->field().length > plan.width) {
            // A field that is wider than its type can hold what the outgoing key cannot.
            PerRecord<u64> values;
            number->read_widened(batch, selection, values.data());
            const u64 bias = ipfix::is_signed(number->field().type) ? (plan.mask / 2) + 1 : 0;
            std::size_t kept = 0;
            for (std::size_t i = 0; i < selection.size(); ++i) {
                buffer[kept] = selection[i];
                kept += values[i] + bias <= plan.mask ? 1 : 0;
            }
            selection = {buffer.data(), kept};
        } else if (plan.key.field.is_exporter && !plan_.spec.takes_missing_for_zero) {
            PerRecord<net::Address> addresses;
            selection = {buffer.data(), std::get<AddressColumn>(column).read(
                                            batch, selection, addresses.data(), buffer.data())};
        }
    }
    return selection;
}

void RowReader::read(const Batch& batch, Selection selection, Rows& rows) const {
    for (const BoundKey& key : keys_) {
        read_key(key, batch, selection, rows);
    }
    for (const BoundValue& value : values_) {
        if (value.plan.value.function == Function::mean) {
            read_mean(value, batch, selection, rows);
        } else if (value.plan.value.function != Function::distinct) {
            read_value(value, batch, selection, rows);
        }
    }
    for (const MemberReader& members : members_) {
        members.read(batch, selection, rows);
    }
    if (plan_.presence_word) {
        std::fill_n(rows.word(*plan_.presence_word), selection.size(), presence_);
    }
}

void RowReader::turn_to_other_end(const Batch& batch, Selection selection, Rows& rows) {
    const std::size_t count = selection.size();
    for (u32 word = 0; word < plan_.shape.keys; ++word) {
        std::copy_n(rows.word(word), count, &first_end_[word * Rows::stride]);
    }
    for (const BoundKey& key : other_keys_) {
        read_key(key, batch, selection, rows);
    }
    for (std::size_t i = 0; i < count; ++i) {
        u64 difference = 0;
        for (u32 word = 0; word < plan_.shape.keys; ++word) {
            difference |= rows.word(word)[i] ^ first_end_[(word * Rows::stride) + i];
        }
        for (u32 word = plan_.shape.keys; difference == 0 && word < plan_.shape.sums; ++word) {
            rows.word(word)[i] = 0;
        }
    }
}

void RowReader::read_key(const BoundKey& key, const Batch& batch, Selection selection,
                         Rows& rows) const {
    const std::size_t count = selection.size();
    u64* const out = rows.word(key.plan.word);
    if (key.plan.kind == KeyPlan::Kind::number) {
        PerRecord<u64> values;
        if (const auto* number = std::get_if<NumberColumn>(&key.column)) {
            number->read_widened(batch, selection, values.data());
        } else if (const auto* time = std::get_if<record::TimeColumn>(&key.column)) {
            read_times_as(key.plan.key.field.type, *time, batch, selection, values.data());
        } else {
            std::fill_n(values.begin(), count, 0);
        }
        if (const std::optional<Bins>& bins = key.plan.key.bins) {
            std::transform(values.begin(), values.begin() + count, values.begin(),
                           std::cref(*bins));
        }
        const u64 mask = key.plan.mask;
        const u64 kept = key.starts_word ? 0 : ~u64{0};
        const u32 shift = key.plan.shift;
        for (std::size_t i = 0; i < count; ++i) {
            out[i] = (out[i] & kept) | (values[i] & mask) << shift;
        }
        return;
    }

    u64* const second_word = rows.word(key.plan.word + 1);
    const auto* address = std::get_if<AddressColumn>(&key.column);
    if (key.plan.kind == KeyPlan::Kind::address) {
        PerRecord<net::Address> addresses;
        read_addresses(address, key.plan.key.field.type, batch, selection, addresses.data());
        const u128 v6_mask = prefix_mask(key.plan.key.v6_prefix, 0);
        const u128 v4_mask = key.plan.key.field.type == ipfix::Type::ipv6_address
                                 ? v6_mask
                                 : prefix_mask(key.plan.key.v4_prefix, 96);
        for (std::size_t i = 0; i < count; ++i) {
            const auto masked = net::Address::of(addresses[i].number() &
                                                 (addresses[i].is_v4() ? v4_mask : v6_mask));
            out[i] = masked.high;
            second_word[i] = masked.low;
        }
        return;
    }

    u64* const texts = rows.word(key.plan.pair + 1);
    write_ranks(batch, selection, rows.word(key.plan.pair));
    if (address != nullptr) {
        read_groups(*address, batch, selection, texts);
    } else if (const auto* text = std::get_if<BytesColumn>(&key.column)) {
        read_texts(*text, batch, selection, texts);
    } else {
        std::fill_n(texts, count, absent_text(key.plan).pack());
    }
    for (std::size_t i = 0; i < count; ++i) {
        const Bytes text = Text::unpack(texts[i]).bytes;
        const XXH128_hash_t digest = XXH3_128bits_withSeed(text.data(), text.size(), plan_.seed);
        out[i] = digest.high64;
        second_word[i] = digest.low64;
    }
}

void RowReader::read_groups(const AddressColumn& exporters, const Batch& batch, Selection selection,
                            u64* out) const {
    PerRecord<net::Address> addresses;
    PerRecord<u16> present;
    const std::size_t count = exporters.read(batch, selection, addresses.data(), present.data());
    for (std::size_t i = 0, at = 0; i < selection.size(); ++i) {
        const u32 group = at < count && present[at] == selection[i]
                              ? plan_.spec.group_of.find(addresses[at++])
                              : net::PrefixMap::none;
        out[i] = Text{.bytes = as_bytes(group == net::PrefixMap::none ? std::string_view("")
                                                                      : plan_.spec.groups[group])}
                     .pack();
    }
}

void RowReader::read_mean(const BoundValue& value, const Batch& batch, Selection selection,
                          Rows& rows) const {
    const std::size_t count = selection.size();
    const auto* column = std::get_if<NumberColumn>(&value.column);
    u64* const high = rows.word(value.plan.word + high_halves);
    u64* const low = rows.word(value.plan.word + low_halves);
    u64* const weight = rows.word(value.plan.word + weights);
    std::fill_n(low, count, 0);
    std::fill_n(weight, count, column == nullptr ? 0 : 1);
    if (column != nullptr) {
        column->read_widened(batch, selection, low);
    }
    if (column != nullptr && weights_) {
        weights_->read(batch, selection, weight);
    }
    const ipfix::Type type = value.plan.value.field.type;
    for (std::size_t i = 0; i < count; ++i) {
        high[i] = ipfix::is_signed(type) ? static_cast<u64>(static_cast<i64>(low[i]) >> 32)
                                         : low[i] >> 32;
        if (ipfix::is_float(type)) {
            const double number = type == ipfix::Type::float32
                                      ? double{std::bit_cast<float>(static_cast<u32>(low[i]))}
                                      : std::bit_cast<double>(low[i]);
            const bool counts = std::fabs(number) < 0x1p48;  // NaN does not
            high[i] = counts ? static_cast<u64>(static_cast<i64>(std::floor(number))) : 0;
            low[i] =
                counts
                    ? static_cast<u64>(std::min((number - std::floor(number)) * 0x1p32, 0x1p32 - 1))
                    : 0;
            weight[i] = counts ? weight[i] : 0;
        }
        high[i] *= weight[i];
        low[i] = (low[i] & largest_uint(4)) * weight[i];
    }
}

void RowReader::read_value(const BoundValue& value, const Batch& batch, Selection selection,
                           Rows& rows) {
    const std::size_t count = selection.size();
    const bool is_pair = value.plan.value.function == Function::first;
    u64* const out = rows.word(value.plan.word + (is_pair ? 1 : 0));
    if (const auto* number = std::get_if<NumberColumn>(&value.column)) {
        number->read_widened(batch, selection, out);
        if (value.plan.value.function == Function::min ||
            value.plan.value.function == Function::max) {
            std::transform(out, out + count, out,
                           std::bind_front(&ValuePlan::to_order, &value.plan));
        }
    } else if (const auto* text = std::get_if<BytesColumn>(&value.column)) {
        read_texts(*text, batch, selection, out);
    } else {
        // A record that has no flow count of its own is one Original Flow.
        std::fill_n(out, count, value.plan.value.flow_count == FlowCount::none ? 0 : 1);
        std::fill_n(rows.word(value.plan.word), is_pair ? count : 0, 0);
        return;
    }
    if (is_pair) {
        write_ranks(batch, selection, rows.word(value.plan.word));
    }
}

}  // namespace weir::process::aggregate
