#include "record/origin_report.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"

namespace weir::record {

void build_origin_report(RecordBuilder& report, const Origin& origin, u32 domain) {
    report.clear();
    report.add_number(ie::observationDomainId, 4, domain);
    report.end_scope();
    report.add_number(ie::originalObservationDomainId, 4, origin.domain);
    if (origin.exporter) {
        report.add_address(ie::originalExporterIPv4Address, ie::originalExporterIPv6Address,
                           origin.exporter->address);
        report.add_number(ie::exporterTransportPort, 2, origin.exporter->port);
        // nfacctd takes the router's address from this one only.
        report.add_address(ie::exporterIPv4Address, ie::exporterIPv6Address,
                           origin.exporter->address);
    }
}

std::optional<Origin> read_origin_report(const ipfix::Layout& layout, const u8* record,
                                         u32 domain) {
    const auto number = [&](ipfix::ElementId element) {
        const ipfix::Field* field = layout.find(element);
        return field == nullptr ? std::nullopt
                                : std::optional(load_uint(layout.value(record, *field)));
    };
    if (layout.scope_count() != 1 || layout.fields()[0].element != ie::observationDomainId ||
        number(ie::observationDomainId) != domain) {
        return std::nullopt;
    }
    const std::optional<u64> original_domain = number(ie::originalObservationDomainId);
    const std::optional<net::Address> address = read_address(
        layout, record, ie::originalExporterIPv4Address, ie::originalExporterIPv6Address);
    if (!address && !original_domain) {
        return std::nullopt;
    }
    Origin origin{.domain = static_cast<u32>(original_domain.value_or(domain))};
    if (address) {
        origin.exporter = {.address = *address,
                           .port = static_cast<u16>(number(ie::exporterTransportPort).value_or(0))};
    }
    return origin;
}

void overwrite_origin(const ipfix::Layout& layout, u8* record, const Origin& origin) {
    const net::Endpoint exporter = origin.exporter.value_or(net::Endpoint{});
    for (const ipfix::Field& field : layout.fields()) {
        if (&field != layout.find(field.element)) {
            continue;
        }
        u8* const at = record + (layout.locate(record, field) - record);
        if (field.element == ie::originalExporterIPv4Address ||
            field.element == ie::originalExporterIPv6Address) {
            std::fill_n(at, field.length, 0);
            if (field.length == exporter.address.size()) {
                exporter.address.store(at);
            }
        } else if (field.element == ie::originalObservationDomainId) {
            store_uint(at, field.length, origin.domain);
        } else if (field.element == ie::exporterTransportPort) {
            store_uint(at, field.length, exporter.port);
        }
    }
}

bool is_plain_origin_report(const ipfix::Layout& layout) {
    constexpr std::array reported{ie::observationDomainId,         ie::originalObservationDomainId,
                                  ie::originalExporterIPv4Address, ie::originalExporterIPv6Address,
                                  ie::exporterTransportPort,       ie::exporterIPv4Address,
                                  ie::exporterIPv6Address};
    const bool is_exporters_own = (layout.find(ie::exporterIPv4Address) != nullptr ||
                                   layout.find(ie::exporterIPv6Address) != nullptr) &&
                                  layout.find(ie::originalObservationDomainId) == nullptr;
    return layout.is_options() && !is_exporters_own &&
           std::ranges::all_of(layout.fields(), [&](const ipfix::Field& field) {
               return std::ranges::count(reported, field.element) != 0;
           });
}

std::optional<net::Address> read_address(const ipfix::Layout& layout, const u8* record,
                                         ipfix::ElementId v4, ipfix::ElementId v6) {
    for (const ipfix::ElementId element : {v4, v6}) {
        if (const ipfix::Field* field = layout.find(element)) {
            const u8* const at = layout.locate(record, *field);
            const net::Address address =
                element == v4 ? net::Address::load_v4(at) : net::Address::load_v6(at);
            if (!address.is_unspecified()) {
                return address;
            }
        }
    }
    return std::nullopt;
}

}  // namespace weir::record
