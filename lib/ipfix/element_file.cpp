#include "ipfix/element_file.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cctype>

#include "core/csv_file.hpp"
#include "core/endian.hpp"
#include "core/error.hpp"
#include "core/text.hpp"

namespace weir::ipfix {
namespace {

// In the order of their code points.
constexpr auto type_names = std::to_array<std::string_view>({"octetArray",
                                                             "unsigned8",
                                                             "unsigned16",
                                                             "unsigned32",
                                                             "unsigned64",
                                                             "signed8",
                                                             "signed16",
                                                             "signed32",
                                                             "signed64",
                                                             "float32",
                                                             "float64",
                                                             "boolean",
                                                             "macAddress",
                                                             "string",
                                                             "dateTimeSeconds",
                                                             "dateTimeMilliseconds",
                                                             "dateTimeMicroseconds",
                                                             "dateTimeNanoseconds",
                                                             "ipv4Address",
                                                             "ipv6Address",
                                                             "basicList",
                                                             "subTemplateList",
                                                             "subTemplateMultiList",
                                                             "unsigned256"});
constexpr auto semantics_names =
    std::to_array<std::string_view>({"default", "quantity", "totalCounter", "deltaCounter",
                                     "identifier", "flags", "list", "snmpCounter", "snmpGauge"});

template <class Enum>
Enum parse_choice(std::string_view what, std::string_view text,
                  std::span<const std::string_view> names) {
    const auto found = std::ranges::find_if(
        names, [&](std::string_view name) { return equal_ignoring_case(name, text); });
    if (found == names.end()) {
        throw BadValue(fmt::format("unknown {} {}{}", what, quote(text), suggestion(text, names)));
    }
    return static_cast<Enum>(found - names.begin());
}

u64 parse_number(std::string_view what, std::string_view text, u64 most) {
    const std::optional<u64> number = parse_unsigned(text);
    if (!number || *number > most) {
        throw BadValue(fmt::format("the {} {} must be from 0 to {}", what, quote(text), most));
    }
    return *number;
}

bool counts_traffic(std::string unit) {
    std::ranges::transform(unit, unit.begin(),
                           [](u8 letter) { return static_cast<char>(std::tolower(letter)); });
    unit += unit.ends_with('s') ? "" : "s";
    return is_traffic_unit(unit) || unit == "bytes";
}

}  // namespace

void load_elements(const std::filesystem::path& path, Registry& registry) {
    const std::array<CsvColumn, 6> columns{
        {{.names = {"enterprise", "pen"}},
         {.names = {"id", "elementId"}},
         {.names = {"name"}},
         {.names = {"type", "dataType", "Abstract Data Type"}},
         {.names = {"semantics", "dataTypeSemantics", "Data Type Semantics"}, .required = false},
         {.names = {"units", "unit"}, .required = false}}};
    for_each_row(path, columns, [&](std::span<const std::string> cells, unsigned /*line*/) {
        const Element element{
            .id = {.enterprise =
                       static_cast<u32>(parse_number("enterprise", cells[0], largest_uint(4))),
                   .id = static_cast<u16>(parse_number("id", cells[1], 0x7FFF))},
            .name = cells[2],
            .type = parse_choice<Type>("type", cells[3], type_names),
            .semantics = cells[4].empty()
                             ? Semantics::none
                             : parse_choice<Semantics>("semantics", cells[4], semantics_names),
            .measures_traffic = counts_traffic(cells[5])};
        if (!is_identifier(element.name)) {
            throw BadValue("the name " + quote(element.name) +
                           " must be a letter, and then letters, digits or '_'");
        }
        const Element* by_id = registry.find(element.id);
        const Element* known = by_id != nullptr ? by_id : registry.find(element.name);
        if (known == nullptr) {
            registry.add(element);
        } else if (*known != element) {
            throw BadValue(fmt::format("{}/{} is defined already, as {}", known->id.enterprise,
                                       known->id.id, known->name));
        }
    });
}

std::string_view name_of(Type type) {
    return type_names[static_cast<u8>(type)];
}

}  // namespace weir::ipfix
