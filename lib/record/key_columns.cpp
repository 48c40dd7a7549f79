#include "record/key_columns.hpp"

#include <algorithm>

#include "ipfix/iana.hpp"

namespace weir::record {
namespace {

void add_address(Digest& digest, const net::Address& address) {
    if (!address.is_v4()) {
        digest.add(address.high);
    }
    digest.add(address.low);
}

void add_addresses(const AddressColumn& column, const Batch& batch, Selection selection,
                   Digest* digests) {
    if (const std::optional<NumberColumn> v4 = column.only_v4()) {
        PerRecord<u64> values;
        v4->read(batch, selection, values.data());
        for (std::size_t i = 0; i < selection.size(); ++i) {
            digests[i].add(net::Address::v4(static_cast<u32>(values[i])).low);
        }
        return;
    }
    PerRecord<net::Address> addresses;
    PerRecord<u16> present;
    const std::size_t count = column.read(batch, selection, addresses.data(), present.data());
    for (std::size_t i = 0, at = 0; i < selection.size(); ++i) {
        const bool has = at < count && present[at] == selection[i];
        add_address(digests[i], has ? addresses[at++] : net::Address{});
    }
}

}  // namespace

KeyColumns::KeyColumns(std::span<const FieldName> names, const ipfix::Layout& layout) {
    const auto or_absent = [](const auto& column) { return column ? Column(*column) : Column(); };
    for (const FieldName& name : names) {
        const Column column = ipfix::is_address(name.type)
                                  ? or_absent(AddressColumn::bind(name, layout))
                              : ipfix::natural_length(name.type) <= 8
                                  ? or_absent(NumberColumn::bind(name, layout))
                                  : or_absent(BytesColumn::bind(name.find_in(layout)));
        const bool is_optional = name.elements.front() == ie::sourceTransportPort ||
                                 name.elements.front() == ie::destinationTransportPort;
        is_complete_ &= is_optional || !std::holds_alternative<std::monostate>(column);
        keys_.push_back({.column = column, .otherwise = is_optional ? 0 : ~u64{0}});
    }
}

void KeyColumns::add_to(const Batch& batch, Selection selection, Digest* digests) const {
    const std::size_t count = selection.size();
    for (const auto& [column, otherwise] : keys_) {
        if (const auto* address = std::get_if<AddressColumn>(&column)) {
            add_addresses(*address, batch, selection, digests);
        } else if (const auto* text = std::get_if<BytesColumn>(&column)) {
            PerRecord<Bytes> values;
            text->read(batch, selection, values.data());
            for (std::size_t i = 0; i < count; ++i) {
                digests[i].add(values[i]);
            }
        } else {
            PerRecord<u64> values;
            if (const auto* number = std::get_if<NumberColumn>(&column)) {
                number->read_widened(batch, selection, values.data());
            } else {
                std::fill_n(values.begin(), count, otherwise);
            }
            for (std::size_t i = 0; i < count; ++i) {
                digests[i].add(values[i]);
            }
        }
    }
}

void hash_for_routing(std::span<const FieldName> names, const KeyColumns& columns,
                      const Batch& batch, u64* hashes) {
    PerRecord<Digest> digests;
    std::fill_n(digests.begin(), batch.count, Digest::well_known());
    columns.add_to(batch, batch.all(), digests.data());
    const bool is_by_origin = names.size() == 1 && names.front().is_exporter &&
                              names.front().find_in(*batch.layout) == nullptr;
    batch.for_each_run(batch.all(), [&](const Envelope& envelope, std::size_t at, std::size_t end) {
        for (; at < end; ++at) {
            if (is_by_origin && !envelope.source->origin.exporter) {
                digests[at].add(envelope.source->origin.domain);
            }
            hashes[at] = digests[at].low;
        }
    });
}

bool is_port(ipfix::ElementId element) {
    constexpr std::array ports{ie::sourceTransportPort,
                               ie::destinationTransportPort,
                               ie::udpSourcePort,
                               ie::udpDestinationPort,
                               ie::tcpSourcePort,
                               ie::tcpDestinationPort,
                               ie::postNAPTSourceTransportPort,
                               ie::postNAPTDestinationTransportPort,
                               ie::portRangeStart,
                               ie::portRangeEnd};
    return std::ranges::count(ports, ipfix::forward_of(element)) != 0;
}

void add_value(Digest& digest, ipfix::Type type, Bytes value) {
    if (ipfix::is_address(type)) {
        add_address(digest, net::Address::load(value));
    } else if (ipfix::natural_length(type) <= 8) {
        digest.add(widen(type, value.size(), load_uint(value)));
    } else {
        digest.add(type == ipfix::Type::string ? ipfix::unpadded(value) : value);
    }
}

}  // namespace weir::record
