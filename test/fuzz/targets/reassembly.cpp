// Each six octets are a fragment: flags, an id, an offset in eights (2) and a size (2). What it
// holds follows from whose it is and where it lies, so any mix-up shows.
#include "core/cursor.hpp"
#include "net/reassembler.hpp"
#include "test/fuzz/support/target.hpp"

namespace weir::fuzz {
namespace {

bool run_reassembly(Bytes input) {
    static const Octets pattern = [] {
        Octets octets(80000);
        for (std::size_t at = 0; at < octets.size(); ++at) {
            octets[at] = static_cast<u8>(1 + (hash_word(1, at) % 255));
        }
        return octets;
    }();
    Counter dropped;
    net::Reassembler reassembler(dropped);
    Millis now = 0;
    u64 fragments = 0;
    u64 whole = 0;
    for (Cursor cursor(input); cursor.rest().size() >= 6; ++fragments) {
        const u8 flags = cursor.read8();
        const u8 id = cursor.read8();
        const auto offset = static_cast<u16>(cursor.read16() * 8);
        const u16 size = cursor.read16() % 2048;
        const u8 sender = flags >> 1 & 3;
        const bool more = (flags & 1) != 0 || offset == 0;
        const bool is_v4 = sender < 2;
        const net::Address source = is_v4 ? net::Address::v4(sender) : net::Address{1, sender};
        const Bytes content = Bytes(pattern).subspan((sender * 256) + id);
        now += (flags >> 6) * second;

        const Bytes packet = reassembler.add(
            {.source = {source},
             .destination = {source},
             .payload = content.subspan(offset, size),
             .fragment = {.id = id, .offset = offset, .protocol = 17, .more = more}},
            now);
        if (!packet.empty()) {
            ++whole;
            const Bytes body = packet.subspan(is_v4 ? 20 : 40);
            require_equal(load16(&packet[is_v4 ? 2 : 4]), is_v4 ? packet.size() : body.size(),
                          "the packet states its length");
            require(more ? body.size() >= offset + size : body.size() == offset + size,
                    "the packet ends with its last fragment");
            require(as_text(body) == as_text(content.first(body.size())),
                    "the packet has its own octets, and no hole");
        }
    }
    reassembler.expire(never);
    require(dropped.value() + (2 * whole) <= fragments, "no fragment is counted twice");
    require(fragments == 0 || whole != 0 || dropped.value() != 0, "lost fragments are counted");
    return whole != 0;
}

}  // namespace

Target reassembly_target() {
    Octets crowd;
    for (u8 id = 0; id < 70; ++id) {
        append_bytes(crowd, Octets{1, id, 0, 0, 0, 8});
    }
    append_bytes(crowd, Octets{0, 69, 0, 1, 0, 3});
    return {.name = "reassembly",
            .run = run_reassembly,
            .seeds = {{1, 7, 0, 0, 0, 16, 1, 7, 0, 2, 0, 8, 0, 7, 0, 3, 0, 5},
                      {4, 7, 0, 2, 0, 9, 4, 7, 0, 2, 0, 9, 0x45, 7, 0, 0, 0, 16},
                      crowd},
            .rounds = 1000};
}

}  // namespace weir::fuzz
