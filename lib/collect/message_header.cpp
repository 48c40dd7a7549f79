#include "collect/message_header.hpp"

#include "collect/convert/netflow.hpp"
#include "collect/convert/xdr.hpp"
#include "ipfix/wire.hpp"

namespace weir::collect {
namespace {

bool read_ipfix(Bytes datagram, MessageHeader& header) {
    if (datagram.size() < ipfix::header_size) {
        return false;
    }
    const auto wire = ipfix::Header::load(datagram.data());
    if (wire.length < ipfix::header_size || wire.length > datagram.size()) {
        return false;
    }
    header.domain = wire.domain;
    header.sequence = wire.sequence;
    header.exported = wire.export_time * second;
    header.body = datagram.subspan(ipfix::header_size, wire.length - ipfix::header_size);
    header.rest = datagram.subspan(wire.length);
    return true;
}

/// The count is skipped: exporters disagree on what it counts.
bool read_netflow9(Cursor cursor, MessageHeader& header) {
    cursor.take(4);
    header.uptime = cursor.read32();
    header.exported = cursor.read32() * second;
    header.sequence = cursor.read32();
    header.domain = cursor.read32();
    header.body = cursor.rest();
    return cursor.ok();
}

bool read_netflow5(Cursor cursor, MessageHeader& header) {
    cursor.take(2);
    header.count = cursor.read16();
    header.uptime = cursor.read32();
    header.exported = cursor.read32() * second;
    const u32 nanoseconds = cursor.read32();
    header.exported += nanoseconds < 1'000'000'000 ? nanoseconds / 1'000'000 : 0;
    header.sequence = cursor.read32();
    header.domain = cursor.read16();
    header.sampling = cursor.read16();
    header.body = cursor.take(header.count * netflow5_record_size);
    // Room for another record is not padding, and must not go unnoticed.
    header.rest = cursor.rest().size() < netflow5_record_size ? Bytes() : cursor.rest();
    return cursor.ok();
}

bool read_sflow(Cursor cursor, MessageHeader& header) {
    cursor.take(4);
    header.agent = read_xdr_address(cursor).value_or(net::Address{});
    header.domain = cursor.read32();
    header.sequence = cursor.read32();
    header.uptime = cursor.read32();
    const u32 samples = cursor.read32();
    header.count = static_cast<u16>(samples);
    header.body = cursor.rest();
    return cursor.ok() && samples == header.count;
}

}  // namespace

std::string_view name_of(Protocol protocol) {
    constexpr std::array<std::string_view, 5> names{"unknown", "ipfix", "netflow9", "netflow5",
                                                    "sflow"};
    return names[static_cast<u8>(protocol)];
}

bool MessageHeader::read(Bytes datagram) {
    const u16 version = datagram.size() < 2 ? 1 : load16(datagram.data());
    if (version == ipfix::version) [[likely]] {
        protocol = Protocol::ipfix;
        return read_ipfix(datagram, *this);
    }
    if (version == 9) {
        protocol = Protocol::netflow9;
        return read_netflow9(Cursor(datagram), *this);
    }
    if (version == 5) {
        protocol = Protocol::netflow5;
        return read_netflow5(Cursor(datagram), *this);
    }
    if (datagram.size() >= 4 && load32(datagram.data()) == 5) {
        protocol = Protocol::sflow;
        return read_sflow(Cursor(datagram), *this);
    }
    return false;
}

}  // namespace weir::collect
