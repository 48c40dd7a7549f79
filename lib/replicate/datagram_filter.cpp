#include "replicate/datagram_filter.hpp"

#include <algorithm>

#include "core/text.hpp"

namespace weir::replicate {
namespace {

using collect::Protocol;
using process::filter::Comparison;

/// It never leaves Weir, so it can use the enterprise number for documentation (RFC 5612).
constexpr ipfix::ElementId protocol_element{.enterprise = 32473, .id = 1};

struct KeyRegistry : ipfix::Registry {
    KeyRegistry() {
        add({.id = protocol_element, .name = "protocol", .type = ipfix::Type::string});
    }
};

const ipfix::Registry& key_registry() {
    static const KeyRegistry registry;
    return registry;
}

void require_protocol(const process::filter::Entry& entry) {
    constexpr std::array all{Protocol::ipfix, Protocol::netflow9, Protocol::netflow5,
                             Protocol::sflow, Protocol::unknown};
    if (std::ranges::count(all, entry.text, collect::name_of) == 0) {
        throw BadValue(quote(entry.text) +
                       " is none of the protocols ipfix, netflow9, netflow5, sflow and unknown");
    }
}

void check_comparison(Comparison& comparison) {
    const record::FieldName& field = comparison.field;
    if (field.text == "protocol") {
        if (comparison.relation == process::filter::Relation::in) {
            comparison.for_each_entry(require_protocol);
        }
        // Like those of IP protocols, their names need no quotes.
        for (process::filter::Operand& operand : comparison.operands) {
            operand.value.kind = process::filter::Token::Kind::string;
        }
    } else if (!field.is_exporter && !field.is_domain) {
        comparison.fail(
            "raw datagrams are not decoded, so only exporter, domain and protocol can "
            "select them, and not " +
            field.text);
    }
}

}  // namespace

DatagramKey DatagramKey::of(const collect::Datagram& datagram) {
    // Even a header with wrong lengths tells its protocol.
    collect::MessageHeader header;
    header.read(datagram.payload);
    return {.exporter = datagram.has_sender ? datagram.source.address : net::Address{},
            .domain = header.domain,
            .protocol = header.protocol};
}

process::filter::Filter parse_datagram_filter(const Setting& setting) {
    return process::filter::Filter::parse(setting, key_registry(), check_comparison);
}

KeyRecord::KeyRecord() : layouts_(key_registry()) {
    layout_ = layouts_.intern(std::array{ipfix::FieldSpec{
        .element = protocol_element, .length = static_cast<u16>(protocol_.size())}});
}

record::Batch KeyRecord::show(const DatagramKey& key) {
    source_.origin = {.domain = key.domain};
    if (key.exporter != net::Address{}) {
        source_.origin.exporter = net::Endpoint{.address = key.exporter};
    }
    protocol_ = {};
    std::ranges::copy(name_of(key.protocol), protocol_.begin());
    return {.layout = layout_.get(), .runs = {&run_, 1}, .records = &record_, .count = 1};
}

}  // namespace weir::replicate
