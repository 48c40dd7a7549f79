#include "process/select/list_predicate.hpp"

#include <absl/container/flat_hash_set.h>

#include "core/text.hpp"
#include "ipfix/lists.hpp"
#include "process/select/range_set.hpp"
#include "record/column.hpp"
#include "record/list_kind.hpp"
#include "record/literal.hpp"
#include "record/value.hpp"

namespace weir::process::filter {
namespace {

/// An item of up to 16 octets is compared as a number, whatever its size.
u128 number_of_item(Bytes item) {
    u128 number = 0;
    std::ranges::for_each(item, [&](u8 octet) { number = number << 8 | octet; });
    return number;
}

/// Only the lists of BGP say beforehand what their items are. For others, the look of a value does.
class ListPredicate final : public Predicate {
public:
    explicit ListPredicate(const Comparison& comparison)
        : name_(comparison.field), negated_(comparison.negated) {
        const record::ListKind* const kind = record::kind_of_list(name_.elements.front());
        comparison.for_each_bare_entry([&](const Entry& entry) {
            if (kind == nullptr && entry.is_quoted()) {
                texts_.insert(plain_string(entry.text));
                return;
            }
            const auto [lower, upper] = entry.bounds();
            const Range<u128> range{.first = parse(kind, lower).first,
                                    .last = parse(kind, upper.value_or(lower)).last};
            if (range.first > range.last) {
                throw BadValue("the range ends before it begins");
            }
            numbers_.push_back(range);
        });
        numbers_ = normalize(std::move(numbers_), {}, false);
    }

    Binding bind(const ipfix::Layout& layout, Scanner& /*scanner*/) const override {
        const std::optional<record::BytesColumn> column =
            record::BytesColumn::bind(name_.find_in(layout));
        if (!column) {
            return Binding::constant(false);
        }
        const auto kernel = [this, column = *column](const record::Batch& batch,
                                                     record::Selection selection, u16* out) {
            record::PerRecord<Bytes> lists;
            column.read(batch, selection, lists.data());
            return keep_if(selection, out, [&](std::size_t i) {
                bool has = false;
                ipfix::for_each_item(lists[i], [&](ipfix::ElementId /*element*/, Bytes item) {
                    has = has || is_listed(item);
                });
                return has != negated_;
            });
        };
        return {.kernel = kernel, .is_slow = true};
    }

private:
    Range<u128> parse(const record::ListKind* kind, std::string_view text) const {
        if (kind != nullptr) {
            const std::vector<u8> list = record::encode_value(name_, text).value_or(kind->head());
            const Bytes item = Bytes(list).subspan(kind->head().size());
            if (item.size() != std::size_t{kind->parts} * kind->width) {
                throw BadValue(quote(text) + " is not one item; write several as [A, B]");
            }
            return {.first = number_of_item(item), .last = number_of_item(item)};
        }
        if (const std::optional<net::Mac> mac = net::Mac::parse(text)) {
            return {.first = number_of_item(mac->octets), .last = number_of_item(mac->octets)};
        }
        if (text.find_first_of(".:") == std::string_view::npos) {
            return {.first = record::unsigned_literal(text),
                    .last = record::unsigned_literal(text)};
        }
        const net::Prefix prefix = net::Prefix::parse(text);
        const u128 mask = prefix.address.is_v4() ? largest_uint(4) : ~u128{0};
        return {.first = prefix.first().number() & mask, .last = prefix.last().number() & mask};
    }

    bool is_listed(Bytes item) const {
        if (!texts_.empty() && texts_.contains(std::string(as_text(ipfix::unpadded(item))))) {
            return true;
        }
        const u128 number = number_of_item(item);
        const auto range = std::ranges::lower_bound(numbers_, number, {}, &Range<u128>::last);
        return item.size() <= sizeof number && range != numbers_.end() && range->first <= number;
    }

    record::FieldName name_;
    bool negated_;
    Ranges<u128> numbers_;
    absl::flat_hash_set<std::string> texts_;
};

}  // namespace

PredicatePtr list_predicate(const Comparison& comparison) {
    return std::make_unique<ListPredicate>(comparison);
}

}  // namespace weir::process::filter
