// The header of a sampled packet, after an octet for its first layer and one for where to cut it. A
// shorter sample may tell less, but nothing else.
#include "net/packet_header.hpp"

#include "test/fuzz/support/samples.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

bool run_packet_header(Bytes input) {
    if (input.size() < 2) {
        return false;
    }
    const auto start = static_cast<net::PacketHeader::Start>(input[0] % 3);
    const Bytes packet = input.subspan(2);
    const Octets shorter(packet.begin(), packet.begin() + (input[1] % (packet.size() + 1)));
    const auto whole = net::PacketHeader::parse_as(start, packet);
    const auto cut = net::PacketHeader::parse_as(start, shorter);

    require(net::PacketHeader::parse(start, packet).ip || !whole.ip, "no guess loses an IP header");

    const auto agree = [](const auto& part, const auto& all) { return !part || part == all; };
    require(!cut.ethernet || (whole.ethernet && cut.ethernet->source == whole.ethernet->source),
            "MAC addresses agree");
    require(cut.vlan_count <= whole.vlan_count && cut.mpls_count <= whole.mpls_count,
            "a shorter sample has no more tags");
    require(!cut.ip ||
                (whole.ip && cut.ip->source == whole.ip->source &&
                 cut.ip->length == whole.ip->length && agree(cut.ip->protocol, whole.ip->protocol)),
            "IP headers agree");
    require(!cut.ports || (whole.ports && cut.ports->source == whole.ports->source &&
                           cut.ports->destination == whole.ports->destination),
            "ports agree");
    require(agree(cut.tcp_flags, whole.tcp_flags) &&
                agree(cut.icmp_type_and_code, whole.icmp_type_and_code),
            "flags and codes agree");
    return whole.ports.has_value();
}

}  // namespace

Target packet_header_target() {
    using test::join;
    Target target{.name = "packet_header",
                  .run = run_packet_header,
                  .words = words_of("\x88\x47 \x88\x64 \x88\xA8 \x86\xDD \xAA\xAA\x03"),
                  .rounds = 5000};
    for (const bool is_v4 : {true, false}) {
        const Octets frame = sample_frame(is_v4, Octets(12), 5);
        const Octets packet(frame.begin() + 18, frame.end());
        const u8 ppp = is_v4 ? 0x21 : 0x57;
        target.seeds.insert(
            target.seeds.end(),
            {join({{0, 40}, frame}), join({{1, 30, 0, 1, 0, 9, 0, 2, 1, 9}, packet}),
             join({{2, 22}, packet}),
             join({{0, 50}, Octets(12, 2), {0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, ppp}, packet})});
    }
    return target;
}

}  // namespace weir::fuzz
