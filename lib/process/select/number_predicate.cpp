#include "process/select/number_predicate.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <limits>

#include "core/endian.hpp"
#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "process/select/logic.hpp"
#include "process/select/scale.hpp"
#include "process/select/word_kernels.hpp"
#include "record/literal.hpp"

namespace weir::process::filter {
namespace {

using ipfix::Type;
using record::Batch;
using record::PerRecord;
using record::Selection;

constexpr u64 all_bits = ~u64{0};
constexpr u64 sign_bit = u64{1} << 63;

u64 signed_key(i64 value) {
    return static_cast<u64>(value) ^ sign_bit;
}

/// Both zeros have one key, and the keys of NaNs lie beyond those of the infinities.
u64 float_key(double value) {
    const auto bits = std::bit_cast<i64>(value + 0.0);
    return static_cast<u64>(bits) ^ (static_cast<u64>(bits >> 63) | sign_bit);
}

// An encoding says which sizes a value can have on the wire, and what its key is.

struct Unsigned {
    u64 mask = all_bits;
    std::size_t only_size = 0;  // for types that cannot be reduced

    bool fits(std::size_t size) const {
        return only_size == 0 ? size >= 1 && size <= 8 : size == only_size;
    }
    u64 key(Bytes value) const { return load_uint(value) & mask; }
};

/// Every value beyond 64 bits has the largest key, which no literal may have.
struct Unsigned256 {
    std::optional<u64> mask;

    static bool fits(std::size_t size) { return size >= 1 && size <= 32; }
    u64 key(Bytes value) const {
        const Bytes high = value.first(value.size() - std::min<std::size_t>(value.size(), 8));
        const u64 low = load_uint(value.subspan(high.size()));
        const bool is_small = std::ranges::all_of(high, [](u8 octet) { return octet == 0; });
        return mask || is_small ? low & mask.value_or(all_bits) : all_bits;
    }
};

struct Signed {
    static bool fits(std::size_t size) { return size >= 1 && size <= 8; }
    static u64 key(Bytes value) { return signed_key(sign_extend(load_uint(value), value.size())); }
};

struct Float32 {
    static bool fits(std::size_t size) { return size == 4; }
    static u64 key(Bytes value) { return float_key(std::bit_cast<float>(load32(value.data()))); }
};

struct Float64 {
    static bool fits(std::size_t size) { return size == 8; }
    static u64 key(Bytes value) { return float_key(std::bit_cast<double>(load64(value.data()))); }
};

template <class Encoding>
class NumberPredicate final : public Predicate {
public:
    NumberPredicate(const Comparison& comparison, const Scale& scale, Encoding encoding)
        : name_(comparison.field),
          lists_values_(comparison.lists_values()),
          keys_(keys_satisfying(comparison, scale)),
          encoding_(encoding) {}

    Binding bind(const ipfix::Layout& layout, Scanner& /*scanner*/) const override {
        const ipfix::Field* field = name_.find_in(layout);
        if (field == nullptr && name_.is_domain) {
            return bind_domain(layout);
        }
        if (field == nullptr || (!field->is_variable() && !encoding_.fits(field->length))) {
            return Binding::constant(false);
        }
        if constexpr (std::is_same_v<Encoding, Unsigned>) {
            if (const auto column = record::NumberColumn::bind(name_, layout)) {
                return bind_unsigned(keys_, *column, encoding_.mask, layout);
            }
        }
        return {[this, column = *record::BytesColumn::bind(field)](const Batch& batch,
                                                                   Selection selection, u16* out) {
            PerRecord<Bytes> values;
            column.read(batch, selection, values.data());
            PerRecord<u64> keys;
            std::size_t count = 0;
            for (std::size_t i = 0; i < selection.size(); ++i) {
                if (encoding_.fits(values[i].size())) {
                    keys[count] = encoding_.key(values[i]);
                    out[count++] = selection[i];
                }
            }
            return keys_.keep({out, count}, out, [&](std::size_t i) { return keys[i]; });
        }};
    }

    std::vector<Guard> guards() const override {
        if constexpr (std::is_same_v<Encoding, Unsigned>) {
            if (lists_values_) {
                return {guard_.make(name_, Guard::Kind::number, [this] { return keys_.ranges(); })};
            }
        }
        return {};
    }

private:
    Binding bind_domain(const ipfix::Layout& layout) const {
        if constexpr (std::is_same_v<Encoding, Unsigned>) {
            return bind_unsigned(keys_, *record::NumberColumn::bind(name_, layout), encoding_.mask,
                                 layout);
        }
        return Binding::constant(false);
    }

    record::FieldName name_;
    bool lists_values_;
    RangeSet<u64> keys_;
    Encoding encoding_;
    GuardMaker guard_;
};

template <class Encoding>
PredicatePtr make(const Comparison& comparison, const Scale& scale, Encoding encoding) {
    return std::make_unique<NumberPredicate<Encoding>>(comparison, scale, encoding);
}

std::optional<u64> mask_of(const Comparison& comparison, u64 largest) {
    if (!comparison.mask) {
        return std::nullopt;
    }
    const Token& token = *comparison.mask;
    const u64 mask = blame_token(token, [&] { return record::unsigned_literal(token.text); });
    if (mask > largest) {
        token.fail("this mask is wider than " + comparison.field.text);
    }
    return mask;
}

PredicatePtr unsigned_predicate(const Comparison& comparison, Type type) {
    const ipfix::ElementId element = comparison.field.elements.front();
    Scale scale{.key_of = record::unsigned_literal,
                .holdable = {.last = largest_uint(ipfix::natural_length(type))}};
    if (element == ie::protocolIdentifier || element == ie::nextHeaderIPv6) {
        scale.key_of = record::protocol_literal;
    } else if (element == ie::mplsVpnRouteDistinguisher) {
        scale.key_of = record::route_distinguisher_literal;
    }
    return make(comparison, scale,
                Unsigned{.mask = mask_of(comparison, scale.holdable.last).value_or(all_bits)});
}

PredicatePtr unsigned256_predicate(const Comparison& comparison) {
    const auto key_of = [&](std::string_view text) {
        const u64 key = record::unsigned_literal(text);
        if (key == all_bits && !comparison.mask) {
            throw BadValue(quote(text) + " is too large to compare with " + comparison.field.text);
        }
        return key;
    };
    return make(comparison, {.key_of = key_of}, Unsigned256{mask_of(comparison, all_bits)});
}

PredicatePtr signed_predicate(const Comparison& comparison, Type type) {
    const auto most = static_cast<i64>(largest_uint(ipfix::natural_length(type)) >> 1);
    return make(
        comparison,
        {.key_of = [](std::string_view text) { return signed_key(record::signed_literal(text)); },
         .holdable = {signed_key(-most - 1), signed_key(most)}},
        Signed{});
}

/// What an exporter would send for `value` in four octets, unless it is too large or too small.
double narrowed(double value) {
    const bool fits =
        std::abs(value) <= std::numeric_limits<float>::max() && static_cast<float>(value) != 0;
    return fits ? static_cast<float>(value) : value;
}

/// Each size has keys of its own, so that 0.1 equals 0.1 in both.
PredicatePtr float_predicate(const Comparison& comparison, Type type) {
    const auto up_to = [](double most) { return Range<u64>{float_key(-most), float_key(most)}; };
    Scale scale{.domain = up_to(std::numeric_limits<double>::infinity())};
    if (type == Type::float32) {
        scale.holdable = up_to(std::numeric_limits<float>::max());
    }
    std::vector<PredicatePtr> sizes;
    scale.key_of = [](std::string_view text) {
        return float_key(narrowed(record::float_literal(text)));
    };
    sizes.push_back(make(comparison, scale, Float32{}));
    scale.key_of = [](std::string_view text) { return float_key(record::float_literal(text)); };
    sizes.push_back(make(comparison, scale, Float64{}));
    return disjunction(std::move(sizes));
}

}  // namespace

PredicatePtr number_predicate(const Comparison& comparison, Type type) {
    if (ipfix::is_unsigned(type)) {
        return unsigned_predicate(comparison, type);
    }
    if (ipfix::is_signed(type)) {
        return signed_predicate(comparison, type);
    }
    if (ipfix::is_float(type)) {
        return float_predicate(comparison, type);
    }
    if (type == Type::unsigned256) {
        return unsigned256_predicate(comparison);
    }
    return make(comparison,
                {.key_of = type == Type::boolean ? record::boolean_literal : record::mac_literal},
                Unsigned{.only_size = ipfix::natural_length(type)});
}

Binding bind_unsigned(const RangeSet<u64>& keys, const record::NumberColumn& column, u64 mask,
                      const ipfix::Layout& layout) {
    const ipfix::Field& field = column.field();
    mask &= largest_uint(column.width());
    if (const std::optional<bool> verdict = keys.verdict_on({0, mask})) {
        return Binding::constant(*verdict);
    }
    if (Kernel kernel =
            column.is_in_place() ? word_kernel(keys.ranges(), field, mask, layout) : Kernel()) {
        return {std::move(kernel)};
    }
    if (!column.is_in_place() || layout.min_size() < sizeof(u64)) {
        return {[&keys, column, mask](const Batch& batch, Selection selection, u16* out) {
            PerRecord<u64> values;
            column.read(batch, selection, values.data());
            return keys.keep(selection, out, [&](std::size_t i) { return values[i] & mask; });
        }};
    }
    // This too takes one pass. Eight octets of the record that include the field are loaded
    // whatever its width, so one kernel serves all widths.
    const std::size_t offset = std::min<std::size_t>(field.offset, layout.min_size() - sizeof(u64));
    const std::size_t shift = 8 * (offset + sizeof(u64) - field.offset - field.length);
    return {[&keys, offset, shift, mask](const Batch& batch, Selection selection, u16* out) {
        return keys.keep(selection, out, [=, records = batch.records](std::size_t i) {
            return load64(records[selection[i]] + offset) >> shift & mask;
        });
    }};
}

}  // namespace weir::process::filter
