#include "process/select/address_predicate.hpp"

#include <fmt/format.h>

#include "core/text.hpp"
#include "net/address.hpp"
#include "process/select/number_predicate.hpp"
#include "process/select/scale.hpp"
#include "record/column.hpp"

namespace weir::process::filter {
namespace {

using net::Address;
using record::Batch;
using record::PerRecord;
using record::Selection;

/// IPv4 is a block in the middle of the key space, and IPv6 is all the rest.
constexpr Range<u128> v4_block{Address::v4(0).number(), Address::v4(~u32{0}).number()};

void add_within(Ranges<u128>& ranges, Range<u128> range, Range<u128> block) {
    if (range.first <= block.last && range.last >= block.first) {
        ranges.push_back({std::max(range.first, block.first), std::min(range.last, block.last)});
    }
}

/// Adds the part of `range` that is of one family.
void add_family(Ranges<u128>& ranges, Range<u128> range, bool is_v4) {
    if (is_v4) {
        add_within(ranges, range, v4_block);
    } else {
        add_within(ranges, range, {.last = v4_block.first - 1});
        add_within(ranges, range, {.first = v4_block.last + 1});
    }
}

Address single_address(std::string_view text) {
    if (const std::optional<Address> address = Address::parse(text)) {
        return *address;
    }
    throw BadValue(quote(text) + " is not a single IP address");
}

/// Lists of both families are common, so only the filter's own text is held to the field's.
void check_family(const record::FieldName& field, const Entry& entry, bool is_v4) {
    if (entry.is_in_file() || !field.known || field.elements.size() > 1) {
        return;
    }
    const bool wants_v4 = field.type == ipfix::Type::ipv4_address;
    const bool is_written_as_v6 = entry.text.find(':') != std::string_view::npos;
    if (wants_v4 ? !is_v4 : !is_written_as_v6) {
        throw BadValue(fmt::format("{} holds IPv{} addresses, so it can never be {}", field.text,
                                   wants_v4 ? 4 : 6, quote(entry.text)));
    }
}

/// Adds the addresses that an entry stands for, and returns whether they are IPv4.
bool add_entry(Ranges<u128>& ranges, Relation relation, const Entry& entry) {
    if (is_ordering(relation)) {
        const Address bound = single_address(entry.text);
        if (const auto range = keys_ordered(relation, bound.number())) {
            add_family(ranges, *range, bound.is_v4());
        }
        return bound.is_v4();
    }
    Address first;
    Address last;
    if (const auto [lower, upper] = entry.bounds(); upper) {
        first = single_address(lower);
        last = single_address(*upper);
        if (first.is_v4() != last.is_v4()) {
            throw BadValue("this range has ends of different IP versions");
        }
        if (first > last) {
            throw BadValue("this range ends before it starts");
        }
    } else {
        const net::Prefix prefix = net::Prefix::parse(lower);
        first = prefix.first();
        last = prefix.last();
    }
    add_family(ranges, {first.number(), last.number()}, first.is_v4());
    return first.is_v4();
}

Ranges<u128> addresses_satisfying(const Comparison& comparison) {
    Ranges<u128> ranges;
    if (comparison.relation == Relation::present) {
        ranges.emplace_back();
    }
    comparison.for_each_bare_entry([&](const Entry& entry) {
        check_family(comparison.field, entry, add_entry(ranges, comparison.relation, entry));
    });
    return normalize(std::move(ranges), {}, comparison.negated);
}

Ranges<u64> v4_part(const Ranges<u128>& ranges) {
    Ranges<u64> part;
    for (const auto& [first, last] : ranges) {
        if (first <= v4_block.last && last >= v4_block.first) {
            part.push_back({static_cast<u32>(std::max(first, v4_block.first)),
                            static_cast<u32>(std::min(last, v4_block.last))});
        }
    }
    return part;
}

struct AddressSet {
    explicit AddressSet(Ranges<u128> ranges) : v4(v4_part(ranges)), all(std::move(ranges)) {}

    RangeSet<u64> v4;
    RangeSet<u128> all;
    GuardMaker guard;
};

class AddressPredicate final : public Predicate {
public:
    explicit AddressPredicate(const Comparison& comparison)
        : name_(comparison.field),
          lists_values_(comparison.lists_values()),
          set_(comparison.share<AddressSet>({.low = comparison.negated ? 1U : 0U}, [&] {
              return std::make_shared<AddressSet>(addresses_satisfying(comparison));
          })) {}

    Binding bind(const ipfix::Layout& layout, Scanner& /*scanner*/) const override {
        const ipfix::Field* field = name_.find_in(layout);
        if (field != nullptr && field->is_variable()) {
            return bind_variable(*record::BytesColumn::bind(field));
        }
        const std::optional<record::AddressColumn> column =
            record::AddressColumn::bind(name_, layout);
        if (!column) {
            return Binding::constant(false);
        }
        if (const std::optional<record::NumberColumn> v4 = column->only_v4()) {
            return bind_unsigned(v4_, *v4, largest_uint(4), layout);
        }
        // Without a field it is the session that has, or lacks, the address.
        if (const std::optional<bool> verdict = all_.verdict_on({}); verdict && field != nullptr) {
            return Binding::constant(*verdict);
        }
        return {[this, either = *column](const Batch& batch, Selection selection, u16* out) {
            PerRecord<Address> addresses;
            const std::size_t count = either.read(batch, selection, addresses.data(), out);
            return all_.keep({out, count}, out,
                             [&](std::size_t i) { return addresses[i].number(); });
        }};
    }

    std::vector<Guard> guards() const override {
        const auto ranges = [this] { return all_.ranges(); };
        return lists_values_ ? std::vector{set_->guard.make(name_, Guard::Kind::address, ranges)}
                             : std::vector<Guard>();
    }

private:
    /// For an element of unknown type, where the size of each value gives its family.
    Binding bind_variable(const record::BytesColumn& column) const {
        return {[this, column](const Batch& batch, Selection selection, u16* out) {
            PerRecord<Bytes> values;
            column.read(batch, selection, values.data());
            const auto is_address = [&](Bytes value) {
                return value.size() == 4 || value.size() == 16;
            };
            std::size_t count = 0;
            for (std::size_t i = 0; i < selection.size(); ++i) {
                values[count] = values[i];
                out[count] = selection[i];
                count += is_address(values[i]);
            }
            return all_.keep({out, count}, out, [&](std::size_t i) {
                const u8* at = values[i].data();
                return (values[i].size() == 4 ? Address::load_v4(at) : Address::load_v6(at))
                    .number();
            });
        }};
    }

    record::FieldName name_;
    bool lists_values_;
    std::shared_ptr<const AddressSet> set_;
    const RangeSet<u64>& v4_ = set_->v4;
    const RangeSet<u128>& all_ = set_->all;
};

}  // namespace

PredicatePtr address_predicate(const Comparison& comparison) {
    return std::make_unique<AddressPredicate>(comparison);
}

}  // namespace weir::process::filter
