#include "process/common/conversion.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "core/error.hpp"
#include "record/value.hpp"

namespace weir::process {
namespace {

using ipfix::Type;

bool is_text(Type type) {
    return type == Type::string || type == Type::octet_array;
}

bool is_whole(Type type) {
    return ipfix::is_unsigned(type) || ipfix::is_signed(type);
}

bool has_both_versions(const record::FieldName& name) {
    return ipfix::is_address(name.type) && name.elements.size() > 1;
}

}  // namespace

void Conversion::check(const record::FieldName& from, const record::FieldName& to) {
    if (has_both_versions(to)) {
        throw BadValue(
            fmt::format("{} stands for two elements; name the one that is meant", to.text));
    }
    const bool is_moment =
        ipfix::is_time(from.type) || record::relative_edge_of(from.elements.front());
    const bool fits = has_both_versions(from)
                          ? ipfix::is_address(to.type)
                          : !from.known || !to.known || from.type == to.type ||
                                (is_whole(from.type) && is_whole(to.type)) ||
                                (is_text(from.type) && is_text(to.type)) ||
                                (is_moment && ipfix::is_time(to.type)) ||
                                (from.type == Type::float32 && to.type == Type::float64);
    if (!fits) {
        throw BadValue(fmt::format("{} cannot hold the values of {}, which is of another type",
                                   to.text, from.text));
    }
}

std::optional<Draft::Item> Conversion::item(const record::FieldName& from,
                                            const record::FieldName& to,
                                            const ipfix::Layout& layout,
                                            std::vector<Conversion>& conversions) {
    const ipfix::Field* field = from.find_in(layout);
    const Type type = to.known ? to.type : from.type;
    Draft::Item result{.spec = full_size(to.elements.front(), type), .successor_of = field};
    const auto convert = [&](const auto& column) -> std::optional<Draft::Item> {
        if (!column) {
            return std::nullopt;
        }
        result.column = conversions.size();
        conversions.emplace_back(*column, type);
        return result;
    };
    if (has_both_versions(from)) {
        const ipfix::Field* alone = layout.find(from.elements[type == Type::ipv4_address ? 0 : 1]);
        return field != nullptr && alone == nullptr
                   ? std::nullopt
                   : convert(record::AddressColumn::bind(from, layout));
    }
    if (field == nullptr) {
        return convert(from.is_domain ? record::NumberColumn::bind(from, layout) : std::nullopt);
    }
    if (const auto number = record::NumberColumn::bind(from, layout);
        number && number->is_combined()) {
        return convert(number);
    }
    if (const auto edge = record::relative_edge_of(field->element);
        ipfix::is_time(type) && from.known && field->type != type) {
        return convert(edge ? record::TimeColumn::bind(*edge, layout)
                            : record::TimeColumn::bind(field));
    }
    result.from = field;
    result.spec.length =
        !to.known || (result.spec.length == ipfix::variable_length && field->type == type)
            ? field->length
            : result.spec.length;
    return result;
}

void Conversion::read(const record::Batch& batch, Bytes* values) {
    const std::size_t width = ipfix::natural_length(type_);
    octets_.resize(std::max(octets_.size(), batch.count * largest_value));
    if (const auto* column = std::get_if<record::AddressColumn>(&column_)) {
        record::PerRecord<net::Address> addresses;
        record::PerRecord<u16> present;
        std::fill_n(values, batch.count, Bytes());
        for (std::size_t i = column->read(batch, batch.all(), addresses.data(), present.data());
             i-- > 0;) {
            addresses[i].store(&octets_[i * largest_value]);
            values[present[i]] = {&octets_[i * largest_value],
                                  addresses[i].size() == width ? width : 0};
        }
        return;
    }
    record::PerRecord<u64> numbers;
    const auto* time = std::get_if<record::TimeColumn>(&column_);
    time != nullptr
        ? time->read_nanoseconds(batch, batch.all(), numbers.data())
        : std::get<record::NumberColumn>(column_).read(batch, batch.all(), numbers.data());
    // A number keeps all its octets, so that one which does not fit is noticed.
    constexpr std::size_t size = sizeof(u64);
    for (u16 i = 0; i < batch.count; ++i) {
        store_uint(&octets_[i * size], size,
                   time != nullptr ? record::encode_time(type_, numbers[i]) : numbers[i]);
        values[i] = {&octets_[i * size], size};
    }
}

}  // namespace weir::process
