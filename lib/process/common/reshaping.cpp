#include "process/common/reshaping.hpp"

#include <algorithm>
#include <bit>
#include <utility>

#include "ipfix/iana.hpp"
#include "record/column.hpp"

namespace weir::process {
namespace {

using ipfix::Type;
__extension__ using i128 = __int128;

constexpr std::size_t most_keys = 64;

bool is_place(ipfix::ElementId element) {
    return element == ie::ingressInterface || element == ie::flowDirection ||
           record::SamplingFields::locates(element);
}

bool is_integer(Type type) {
    return ipfix::is_unsigned(type) || ipfix::is_signed(type) || type == Type::date_time_seconds;
}

bool fit_integer(u8* at, const ipfix::Field& target, Type from, Bytes value) {
    const u64 raw = load_uint(value);
    const i128 number = ipfix::is_signed(from) ? i128{sign_extend(raw, value.size())} : i128{raw};
    const i128 most = largest_uint(target.length) >> (ipfix::is_signed(target.type) ? 1 : 0);
    const i128 fitting =
        std::clamp<i128>(number, ipfix::is_signed(target.type) ? -most - 1 : 0, most);
    store_uint(at, target.length, static_cast<u64>(fitting));
    return fitting == number;
}

/// Text is cut between characters.
bool fit_text(u8* at, const ipfix::Field& target, Bytes value) {
    value = target.type == Type::string ? ipfix::unpadded(value) : value;
    std::size_t size = std::min<std::size_t>(value.size(), target.length);
    while (target.type == Type::string && size != 0 && size < value.size() &&
           (value[size] & 0xC0) == 0x80) {
        --size;
    }
    std::copy_n(value.begin(), size, at);
    return size == value.size();
}

}  // namespace

bool fit(u8* at, const ipfix::Field& target, Type from, Bytes value) {
    if (value.size() == target.length && ipfix::is_signed(from) == ipfix::is_signed(target.type))
        [[likely]] {
        std::ranges::copy(value, at);
        return true;
    }
    std::fill_n(at, target.length, 0);
    if (value.empty()) {
        return true;
    }
    if (is_integer(target.type) && value.size() <= 8 && target.length >= 1 && target.length <= 8) {
        return fit_integer(at, target, from, value);
    }
    if (target.type == Type::float64 && target.length == 8 && value.size() == 4) {
        store64(at, record::widen(Type::float64, 4, load32(value.data())));
        return true;
    }
    if (target.type == Type::unsigned256 && value.size() <= target.length) {
        std::ranges::copy(value, at + target.length - value.size());
        return true;
    }
    return (target.type == Type::string || target.type == Type::octet_array) &&
           fit_text(at, target, value);
}

Reshaping::Reshaping(Draft draft, ipfix::LayoutPool& layouts)
    : rates_(draft.original), keeps_template_(draft.keeps_template) {
    // Half of a rate would read as another.
    const auto is_lost_rate = [&](const ipfix::Field& field) {
        return ipfix::states_rate(field.element) && draft.find(field.element) == nullptr;
    };
    if (draft.keeps_template && !draft.items.empty() &&
        std::ranges::any_of(draft.original.fields(), is_lost_rate)) {
        draft.remove([&](ipfix::ElementId element) {
            return ipfix::states_rate(element) && std::ranges::count(draft.written, element) == 0;
        });
    }
    map_keys(draft);
    std::vector<ipfix::FieldSpec> fields;
    std::ranges::transform(draft.items, std::back_inserter(fields), &Draft::Item::spec);
    const std::size_t shortest = ipfix::shortest_record(fields);
    is_empty_ = shortest == 0;
    if (is_empty_ || shortest > ipfix::largest_record ||
        fields.size() > ipfix::largest_record / 4) {
        return;
    }
    owned_ = layouts.intern(fields, draft.scope_count);
    layout_ = owned_.get();
    for (std::size_t i = 0; i < fields.size(); ++i) {
        add_piece(draft.items[i], layout_->fields()[i]);
        predecessors_.push_back(draft.items[i].successor_of);
    }
    if (layout_ == &draft.original) {
        owned_.reset();
        changes_nothing_ = pieces_.size() == 1 && pieces_.front().kind == Piece::Kind::fields;
    }
    const Draft::Item* indicator = draft.find(ie::flowKeyIndicator);
    if (moves_keys_ && indicator != nullptr && indicator->from != nullptr &&
        draft.scope_count == 0) {
        key_indicator_ = layout_->find(ie::flowKeyIndicator);
    }
    for (const ipfix::Field& field : draft.original.fields()) {
        // A search for each of thousands of fields would hold up the worker.
        if (!record::SamplingFields::concerns(field.element) && !is_place(field.element)) {
            continue;
        }
        const Draft::Item* item = draft.find(field.element);
        const bool is_lost =
            item == nullptr || item->from == nullptr || item->from->element != field.element;
        loses_sampler_ |= is_lost && record::SamplingFields::concerns(field.element);
        loses_place_ |= is_lost && is_place(field.element);
    }
    // A new id would lead to another's rate.
    loses_sampler_ |= std::ranges::any_of(draft.written, record::SamplingFields::concerns);
    loses_place_ |= std::ranges::any_of(draft.written, is_place);
    states_rate_ = std::ranges::any_of(draft.written, ipfix::states_rate);
}

void Reshaping::map_keys(Draft& draft) {
    const std::span<const ipfix::Field> old = draft.original.fields();
    key_bits_.resize(std::min(old.size(), most_keys));
    for (std::size_t i = 0; i < std::min(draft.items.size(), most_keys); ++i) {
        const ipfix::Field* field = draft.items[i].successor_of;
        if (field != nullptr && field < old.data() + key_bits_.size()) {
            key_bits_[field - old.data()] |= u64{1} << i;
        }
    }
    for (std::size_t i = 0; i < key_bits_.size(); ++i) {
        moves_keys_ |= key_bits_[i] != u64{1} << i;
    }
    if (Draft::Item* indicator = draft.find(ie::flowKeyIndicator);
        moves_keys_ && indicator != nullptr && indicator->spec.length < 8) {
        indicator->spec.length = 8;
    }
}

void Reshaping::add_piece(const Draft::Item& item, const ipfix::Field& target) {
    using enum Piece::Kind;
    Piece* const before = pieces_.empty() ? nullptr : &pieces_.back();
    if (item.column) {
        pieces_.push_back({.kind = column, .column = *item.column, .target = target});
    } else if (item.from == nullptr) {
        std::vector<u8> octets(target.is_variable() ? 0 : target.length);
        if (target.is_variable()) {
            ipfix::append_variable(octets, item.constant);
        } else {
            fit(octets.data(), target, target.type, item.constant);
        }
        if (before != nullptr && before->kind == constant) {
            append_bytes(before->octets, octets);
        } else {
            pieces_.push_back({.kind = constant, .octets = std::move(octets), .target = target});
        }
    } else if (item.from->length != target.length ||
               ipfix::is_signed(item.from->type) != ipfix::is_signed(target.type)) {
        pieces_.push_back({.kind = fitted_field, .first = item.from, .target = target});
    } else if (before != nullptr && before->kind == fields && before->last + 1 == item.from) {
        before->last = item.from;
    } else {
        pieces_.push_back(
            {.kind = fields, .first = item.from, .last = item.from, .target = target});
    }
}

u64 Reshaping::move_keys(u64 keys) const {
    u64 moved = 0;
    for (; keys != 0 && static_cast<std::size_t>(std::countr_zero(keys)) < key_bits_.size();
         keys &= keys - 1) {
        moved |= key_bits_[std::countr_zero(keys)];
    }
    return moved;
}

bool Reshaping::hides_rate(const record::Envelope& envelope) const {
    const record::SamplingTable& table = envelope.source->sampling;
    return (loses_sampler_ || !keeps_template_ || (loses_place_ && table.depends_on_place())) &&
           !states_rate_ && !envelope.has_rate() && !table.is_uniform_for(rates_.fields());
}

}  // namespace weir::process
