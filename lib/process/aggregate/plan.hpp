#pragma once

#include <bit>
#include <cmath>
#include <optional>
#include <vector>

#include "process/aggregate/row.hpp"
#include "process/aggregate/spec.hpp"

namespace weir::process::aggregate {

struct KeyPlan {
    enum class Kind : u8 {
        number,   // some bits of one word, which it may share
        address,  // two words, for IPv6 or either version
        text,     // two words of digest; the octets are in a payload
    };

    Key key;
    Kind kind = Kind::number;
    u32 word = 0;
    u32 shift = 0;
    u16 width = 0;               // of a number, in octets
    u64 mask = 0;                // of a number, before the shift
    u32 pair = 0;                // where a text's rank and payload are
    std::vector<u8> empty_list;  // for a list
};

struct ValuePlan {
    Value value;
    u32 word = 0;          // for `first`, that of the rank
    u64 presence_bit = 0;  // for the functions whose 0 could also be a value
    bool is_text = false;

    /// Turns a number into one whose maximum is the wanted extreme.
    u64 to_order(u64 number) const {
        return is_nan(number) ? 0 : number ^ order_mask((number & sign_bit()) != 0);
    }
    u64 from_order(u64 order) const {
        return order ^ order_mask(((order & sign_bit()) != 0) == (value.function == Function::min));
    }

private:
    bool is_nan(u64 number) const {
        return value.field.type == ipfix::Type::float32
                   ? std::isnan(std::bit_cast<float>(static_cast<u32>(number)))
                   : value.field.type == ipfix::Type::float64 &&
                         std::isnan(std::bit_cast<double>(number));
    }
    u64 sign_bit() const { return u64{1} << (value.field.type == ipfix::Type::float32 ? 31 : 63); }
    u64 order_mask(bool is_negative) const {
        const ipfix::Type type = value.field.type;
        const u64 sign = ipfix::is_float(type) && is_negative              ? (2 * sign_bit()) - 1
                         : ipfix::is_signed(type) || ipfix::is_float(type) ? sign_bit()
                                                                           : 0;
        return value.function == Function::min ? ~sign : value.function == Function::max ? sign : 0;
    }
};

/// A mean is three sums, which no traffic overflows: of the high and the low halves of the values,
/// and of their weights. A float's halves are its whole part and its fraction.
enum MeanWord : u8 { high_halves, low_halves, weights, mean_words };

/// The different values of some field, or the Observation Points, that each aggregate has seen.
struct SetPlan {
    const Value* value = nullptr;  // null for the points
    u32 total = 0;                 // the word of a row that ends up with their number
    u32 carried = 0;               // whether a row brings a member; its words follow
    u32 width = 2;
    RowShape shape;  // of a table of keys and members
};

/// Which words of a row hold each key and value.
struct Plan : Pinned {
    explicit Plan(Spec configured);

    const SetPlan* points() const { return spec.point_fields.empty() ? nullptr : &sets.back(); }

    Spec spec;
    RowShape shape;
    std::vector<KeyPlan> keys;
    std::vector<ValuePlan> values;
    std::vector<SetPlan> sets;
    std::optional<u32> presence_word;
    u64 seed;  // secret, so that nobody can send keys that collide
};

}  // namespace weir::process::aggregate
