// Each part is an octet for the link layer, and a frame.
#include "drivers/frame_reader.hpp"
#include "net/frame_builder.hpp"
#include "test/fuzz/support/samples.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

/// The datagram survives being framed anew, and its checksums are then right.
void check_datagram(const net::UdpDatagram& udp) {
    net::ip_checksum_is_valid(udp);
    net::udp_checksum_is_valid(udp);
    net::udp_checksum_is_deferred(udp);

    const net::FrameBuilder builder({}, {}, udp.source, udp.destination);
    Octets frame(builder.header_size());
    append_bytes(frame, udp.payload);
    builder.finish(frame.data(), static_cast<u16>(udp.payload.size()));
    net::UdpDatagram again;
    require(net::parse_udp(net::Link::ethernet, frame, again) == net::Verdict::udp &&
                again.source == udp.source && again.destination == udp.destination &&
                std::ranges::equal(again.payload, udp.payload) &&
                net::ip_checksum_is_valid(again) && net::udp_checksum_is_valid(again),
            "a datagram can be framed again");
}

bool run_frame(Bytes input) {
    CounterRegistry counters;
    drivers::FrameReader reader(counters.group({}));
    u64 datagrams = 0;
    Millis now = 0;
    for (const Octets& part : parts_of(input)) {
        net::UdpDatagram udp;
        now += second;
        if (!part.empty() && reader.read(static_cast<net::Link>(part[0] % 5),
                                         Bytes(part).subspan(1), now, udp, [](auto& /*fragment*/) {
                                             return true;
                                         }) != drivers::FrameReader::Result::nothing) {
            ++datagrams;
            check_datagram(udp);
        }
    }
    std::map<std::string_view, u64> count;
    for (const CounterTotal& total : counters.totals()) {
        count[total.info.name] = total.value;
    }
    require_equal(count["frames"] + count["reassembled"],
                  datagrams + count["other_frames"] + count["truncated_frames"] +
                      count["malformed_frames"] + count["fragments"],
                  "each frame has a fate");
    return datagrams != 0;
}

/// A piece of a raw IPv6 packet, behind a hop-by-hop header and a fragment header.
Octets ipv6_piece(Bytes packet, u8 offset, u8 size, bool more) {
    Octets piece{static_cast<u8>(net::Link::raw_ip)};
    append_bytes(piece, packet.first(40));
    piece[6] = 16 + size;
    piece[7] = 0;
    append_uint(piece, 8, u64{44} << 56);
    append_uint(piece, 8, u64{17} << 56 | u64{offset + (more ? 1U : 0U)} << 32);
    append_bytes(piece, packet.subspan(40 + offset, size));
    return piece;
}

}  // namespace

Target frame_target() {
    using test::join;
    Target target{.name = "frame",
                  .run = run_frame,
                  .words = {std::string(part_mark), "\x88\xA8", "\x86\xDD"},
                  .rounds = 1000};
    for (const bool is_v4 : {true, false}) {
        const Octets frame = sample_frame(is_v4, Octets(16, 'x'));
        const Octets type(frame.begin() + 12, frame.begin() + 14);
        const Octets packet(frame.begin() + 14, frame.end());
        target.seeds.insert(
            target.seeds.end(),
            {join({{0}, sample_frame(is_v4, {1}, 5)}), join({{1}, packet}),
             join({{2}, Octets(14), type, packet}), join({{3}, type, Octets(18), packet}),
             join({{4}, Octets(4), packet})});
        if (!is_v4) {
            target.seeds.push_back(
                of_parts({ipv6_piece(packet, 16, 8, false), ipv6_piece(packet, 0, 16, true)}));
        }
    }
    return target;
}

}  // namespace weir::fuzz
