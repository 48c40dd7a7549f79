#include "collect/message_header.hpp"

#include "collect/convert/netflow.hpp"
#include "collect/convert/xdr.hpp"
#include "ipfix/wire.hpp"

namespace weir::collect {
namespace {

bool read_ipfix(Bytes datagram, Heading& heading) {
    if (datagram.size() < ipfix::header_size) {
        return false;
    }
    const auto header = ipfix::Header::load(datagram.data());
    if (header.length < ipfix::header_size || header.length > datagram.size()) {
        return false;
    }
    heading.domain = header.domain;
    heading.sequence = header.sequence;
    heading.exported = header.export_time * second;
    heading.body = datagram.subspan(ipfix::header_size, header.length - ipfix::header_size);
    heading.rest = datagram.subspan(header.length);
    return true;
}

/// The count is skipped: exporters disagree on what it counts.
bool read_netflow9(Cursor cursor, Heading& heading) {
    cursor.take(4);
    heading.uptime = cursor.read32();
    heading.exported = cursor.read32() * second;
    heading.sequence = cursor.read32();
    heading.domain = cursor.read32();
    heading.body = cursor.rest();
    return cursor.ok();
}

bool read_netflow5(Cursor cursor, Heading& heading) {
    cursor.take(2);
    heading.count = cursor.read16();
    heading.uptime = cursor.read32();
    heading.exported = cursor.read32() * second;
    const u32 nanoseconds = cursor.read32();
    heading.exported += nanoseconds < 1'000'000'000 ? nanoseconds / 1'000'000 : 0;
    heading.sequence = cursor.read32();
    heading.domain = cursor.read16();
    heading.sampling = cursor.read16();
    heading.body = cursor.take(heading.count * netflow5_record_size);
    // Room for another record is not padding, and must not go unnoticed.
    heading.rest = cursor.rest().size() < netflow5_record_size ? Bytes() : cursor.rest();
    return cursor.ok();
}

bool read_sflow(Cursor cursor, Heading& heading) {
    cursor.take(4);
    heading.agent = read_xdr_address(cursor).value_or(net::Address{});
    heading.domain = cursor.read32();
    heading.sequence = cursor.read32();
    heading.uptime = cursor.read32();
    const u32 samples = cursor.read32();
    heading.count = static_cast<u16>(samples);
    heading.body = cursor.rest();
    return cursor.ok() && samples == heading.count;
}

}  // namespace

std::string_view name_of(Protocol protocol) {
    constexpr std::array<std::string_view, 5> names{"unknown", "ipfix", "netflow9", "netflow5",
                                                    "sflow"};
    return names[static_cast<u8>(protocol)];
}

bool Heading::read(Bytes datagram) {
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
