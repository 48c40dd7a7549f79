#include "process/select/typing.hpp"

#include <algorithm>
#include <functional>

#include "core/text.hpp"
#include "ipfix/iana.hpp"
#include "net/address.hpp"
#include "process/select/address_predicate.hpp"
#include "process/select/list_predicate.hpp"
#include "process/select/logic.hpp"
#include "process/select/number_predicate.hpp"
#include "process/select/string_predicate.hpp"
#include "process/select/time_predicate.hpp"
#include "record/list_kind.hpp"
#include "record/literal.hpp"

namespace weir::process::filter {
namespace {

using ipfix::Type;

/// `has`, for a field that every record of a layout has or lacks.
class Presence final : public Predicate {
public:
    explicit Presence(record::FieldName name) : name_(std::move(name)) {}

    Binding bind(const ipfix::Layout& layout, Scanner& /*scanner*/) const override {
        return Binding::constant(name_.is_domain || name_.find_in(layout) != nullptr);
    }

private:
    record::FieldName name_;
};

/// Goes by looks alone, so that a mistyped address is reported rather than taken for a string.
Type type_by_shape(std::string_view text) {
    const auto is_made_of = [&](std::string_view letters) {
        return text.find_first_not_of(letters) == std::string_view::npos;
    };
    if (record::has_hex_prefix(text)) {
        return text.size() <= 2 + (2 * sizeof(u64)) ? Type::unsigned64 : Type::octet_array;
    }
    if (net::Mac::parse(text)) {
        return Type::mac_address;
    }
    if ((is_made_of("0123456789./") && std::ranges::count(text, '.') > 1) ||
        (is_made_of("0123456789abcdefABCDEF:./") && std::ranges::count(text, ':') > 1)) {
        return Type::ipv6_address;
    }
    if (is_made_of("0123456789")) {
        return Type::unsigned64;
    }
    if (text.starts_with('-') && text.find_first_not_of("0123456789", 1) == std::string::npos) {
        return Type::signed64;
    }
    if (is_made_of("0123456789+-.eE") && text.find_first_of("eE") != 0) {
        return Type::float64;
    }
    const bool is_boolean = equal_ignoring_case(text, "true") || equal_ignoring_case(text, "false");
    return is_boolean ? Type::boolean : Type::string;
}

/// The first value decides, except that numbers widen from unsigned to signed to float.
Type type_of_values(const Comparison& comparison) {
    static_assert(Type::unsigned64 < Type::signed64 && Type::signed64 < Type::float64);
    const auto is_number = [](Type type) {
        return type >= Type::unsigned64 && type <= Type::float64;
    };
    std::optional<Type> type;
    const auto consider = [&](std::string_view text, bool is_quoted) {
        if (!type || is_number(*type)) {
            const Type shape = is_quoted ? Type::string : type_by_shape(text);
            type = !type ? shape : is_number(shape) ? std::max(*type, shape) : *type;
        }
    };
    comparison.for_each_entry([&](const Entry& entry) {
        const auto [lower, upper] = entry.bounds();
        consider(lower, entry.is_quoted());
        consider(upper.value_or(lower), entry.is_quoted());
    });
    return type.value_or(Type::string);
}

Type type_of(const Comparison& comparison) {
    const record::FieldName& field = comparison.field;
    if (field.elements.front() == ie::mplsVpnRouteDistinguisher &&
        comparison.relation != Relation::matches) {
        return Type::unsigned64;
    }
    if (field.known) {
        return field.type;
    }
    if (comparison.relation == Relation::contains) {
        return Type::basic_list;
    }
    if (comparison.mask) {
        return Type::unsigned64;
    }
    return comparison.relation == Relation::matches ? Type::string : type_of_values(comparison);
}

void check_operator(const Comparison& comparison, Type type) {
    const std::string& name = comparison.field.text;
    const bool is_text = type == Type::string || type == Type::octet_array;
    const bool has_text = record::kind_of_list(comparison.field.elements.front()) != nullptr;
    if (type == Type::basic_list && !comparison.mask &&
        (comparison.relation == Relation::contains ||
         (comparison.relation == Relation::matches && has_text))) {
        return;
    }
    if (ipfix::is_list(type)) {
        comparison.fail(name +
                        (type == Type::basic_list
                             ? " is a structured list; test it with 'contains' or 'has'"
                             : " is a structured list of records, which only 'has' can test"));
    }
    if (comparison.relation == Relation::contains) {
        comparison.fail("'contains' needs a list, which " + name + " is not");
    }
    if (comparison.mask && !ipfix::is_unsigned(type) && type != Type::unsigned256) {
        comparison.fail("'&' needs an unsigned number, which " + name + " is not");
    }
    if (comparison.relation == Relation::matches && !is_text) {
        comparison.fail("'~' needs a string or an octet array, which " + name + " is not");
    }
    if (is_ordering(comparison.relation) && (is_text || type == Type::boolean)) {
        comparison.fail("the values of " + name + " have no order; use ==, != or in");
    }
}

PredicatePtr build_predicate(const Comparison& comparison) {
    const Type type = type_of(comparison);
    if (comparison.relation != Relation::present) {
        check_operator(comparison, type);
    }
    if (ipfix::is_address(type)) {
        return address_predicate(comparison);
    }
    if (ipfix::is_time(type)) {
        return time_predicate(comparison);
    }
    if (comparison.relation == Relation::present) {
        return std::make_unique<Presence>(comparison.field);
    }
    if (comparison.relation == Relation::contains) {
        return list_predicate(comparison);
    }
    if (comparison.relation == Relation::matches) {
        return pattern_predicate(comparison, type);
    }
    if (type == Type::string || type == Type::octet_array) {
        return string_predicate(comparison, type);
    }
    return number_predicate(comparison, type);
}

/// All but the operands.
Digest digest_of_test(const Comparison& comparison) {
    Digest digest = Digest::well_known();
    const record::FieldName& field = comparison.field;
    digest.add(as_bytes(field.text));
    for (const ipfix::ElementId element : field.elements) {
        digest.add(u64{element.enterprise} << 16 | element.id);
    }
    for (const u64 word :
         {static_cast<u64>(field.type), static_cast<u64>(field.known),
          static_cast<u64>(comparison.relation), static_cast<u64>(comparison.negated)}) {
        digest.add(word);
    }
    if (comparison.mask) {
        digest.add(as_bytes(comparison.mask->text));
    }
    return digest;
}

bool is_long_file(const Operand& operand) {
    constexpr std::size_t long_list = 4096;
    return operand.file && operand.file->text.size() >= long_list;
}

}  // namespace

PredicatePtr predicate_for(const Comparison& comparison) {
    // Beside a filter's own values, long lists are a term of their own, so that others can share
    // it. The type of an unknown field goes by all values together.
    const auto is_file = [](const Operand& operand) { return operand.file != nullptr; };
    if (comparison.field.known && std::ranges::any_of(comparison.operands, is_long_file) &&
        !std::ranges::all_of(comparison.operands, is_file)) {
        Comparison values = comparison;
        Comparison files = comparison;
        std::erase_if(values.operands, is_file);
        std::erase_if(files.operands, std::not_fn(is_file));
        return (comparison.negated ? conjunction
                                   : disjunction)({predicate_for(values), predicate_for(files)});
    }
    return comparison.share<Predicate>(digest_of_test(comparison),
                                       [&] { return build_predicate(comparison); });
}

}  // namespace weir::process::filter
