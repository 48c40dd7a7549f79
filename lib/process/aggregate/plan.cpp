#include "process/aggregate/plan.hpp"

#include <algorithm>
#include <utility>

#include "core/digest.hpp"
#include "record/value.hpp"

namespace weir::process::aggregate {
namespace {

KeyPlan::Kind kind_of(const record::FieldName& field) {
    if (field.type == ipfix::Type::ipv6_address ||
        (ipfix::is_address(field.type) && field.elements.size() > 1)) {
        return KeyPlan::Kind::address;
    }
    return ipfix::natural_length(field.type) <= 8 ? KeyPlan::Kind::number : KeyPlan::Kind::text;
}

/// Packs each number into the first word that has room, and returns the number of words.
u32 place_keys(const Spec& spec, std::vector<KeyPlan>& plans) {
    std::vector<u32> bits_used;
    for (const Key& key : spec.keys) {
        KeyPlan& plan = plans.emplace_back(KeyPlan{.key = key, .kind = kind_of(key.field)});
        if (plan.kind != KeyPlan::Kind::number) {
            plan.word = static_cast<u32>(bits_used.size());
            bits_used.insert(bits_used.end(), 2, 64);
            plan.empty_list = record::absent_value(key.field);
            continue;
        }
        plan.width = ipfix::natural_length(key.field.type);
        plan.mask = largest_uint(plan.width);
        if (key.v4_prefix) {
            plan.mask &= ~(plan.mask >> *key.v4_prefix);
        }
        const u32 bits = 8U * plan.width;
        auto word = std::ranges::find_if(bits_used, [&](u32 used) { return used + bits <= 64; });
        if (word == bits_used.end()) {
            word = bits_used.insert(word, 0);
        }
        plan.word = static_cast<u32>(word - bits_used.begin());
        plan.shift = *word;
        *word += bits;
    }
    return std::max<u32>(1, static_cast<u32>(bits_used.size()));
}

/// Their carried words follow all others.
void place_sets(Plan& plan) {
    for (const ValuePlan& each : plan.values) {
        if (each.value.function == Function::distinct) {
            plan.sets.push_back({.value = &each.value, .total = each.word});
        }
    }
    if (!plan.spec.point_fields.empty()) {
        plan.sets.push_back({.total = plan.shape.sums - 1,
                             .width = static_cast<u32>(1 + plan.spec.point_fields.size())});
    }
    for (SetPlan& set : plan.sets) {
        const u32 words = plan.shape.keys + set.width;
        set.shape = {
            .keys = words, .sums = words, .maxima = words, .unions = words, .words = words};
        set.carried = plan.shape.words + plan.shape.carried;
        plan.shape.carried += 1 + set.width;
    }
}

}  // namespace

Plan::Plan(Spec configured) : spec(std::move(configured)), seed(secret()) {
    for (const Value& value : spec.values) {
        values.push_back({.value = value});
    }
    u32 next = shape.keys = place_keys(spec, keys);
    u64 presence_bit = 1;
    const auto place = [&](Function function) {
        for (ValuePlan& plan : values) {
            if (plan.value.function == function) {
                plan.word =
                    std::exchange(next, next + (function == Function::mean ? u32{mean_words} : 1));
                if (function != Function::sum) {
                    plan.presence_bit = std::exchange(presence_bit, presence_bit << 1);
                }
            }
        }
    };
    const auto place_pair = [&](bool is_text) {
        if (is_text) {
            shape.texts.push_back(next + 1);
        }
        return std::exchange(next, next + 2);
    };

    place(Function::sum);
    place(Function::mean);
    place(Function::distinct);
    next += spec.point_fields.empty() ? 0 : 1;
    shape.sums = next;
    place(Function::min);
    place(Function::max);
    shape.maxima = next;
    place(Function::flags);
    if (presence_bit != 1) {
        presence_word = next++;
    }
    shape.unions = next;
    for (ValuePlan& plan : values) {
        if (plan.value.function == Function::first) {
            plan.is_text = ipfix::natural_length(plan.value.field.type) > 8;
            plan.word = place_pair(plan.is_text);
        }
    }
    for (KeyPlan& plan : keys) {
        if (plan.kind == KeyPlan::Kind::text) {
            plan.pair = place_pair(true);
        }
    }
    shape.words = next;
    place_sets(*this);
}

}  // namespace weir::process::aggregate
