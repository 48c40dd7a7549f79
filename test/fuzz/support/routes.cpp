#include "test/fuzz/support/routes.hpp"

#include "test/support/messages.hpp"

namespace weir::fuzz {

using test::join;
using test::number;

bool check_router(const std::function<void(routes::Router&, routes::Counters&)>& read) {
    CounterGroup group({});
    routes::Router::Common common{.counters = {group}};
    u64 routes = 0;
    {
        routes::Router router({}, common);
        read(router, common.counters);
        router.keep_house(0);
        for (const auto& peer : router.peers()) {
            routes += peer->routes;
        }
        require_equal(routes, router.routes(), "the peers' routes add up");
        for (const bool is_v6 : {false, true}) {
            const routes::PrefixTrie& table = *router.table(0, is_v6);
            table.for_each(
                [&](const routes::PrefixTrie::Key& key, routes::PrefixTrie::Value value) {
                    require(key.length <= (is_v6 ? 128U : 32U), "a prefix fits its family");
                    require_equal(table.find(key.bits, key.length).value, value,
                                  "each prefix is found");
                });
        }
        for (const auto& peer : router.peers()) {
            router.peer_down(peer->key, 0, peer->connection);
        }
        router.connect();
        router.keep_house(hour);
        require_equal(router.routes(), 0, "no route outlasts its peer");
    }
    require_equal(common.memory.octets(), 0, "all memory is given back");
    return routes != 0;
}

Octets bgp_message(u8 type, const Octets& body) {
    return join({Octets(16, 0xFF), number(19 + body.size(), 2), {type}, body});
}

Octets sample_attributes() {
    return join({{0x40, 1, 1, 0},
                 {0x40, 2, 16, 2, 1, 0, 0, 0xFB, 0xF0, 1, 2, 0, 0, 0, 1, 0, 0, 0, 2},
                 {0x40, 3, 4, 192, 0, 2, 1},
                 {0x40, 5, 4, 0, 0, 0, 200},
                 {0xC0, 8, 4, 0xFB, 0xF0, 0, 100},
                 {0xC0, 16, 8, 0, 2, 0xFB, 0xF0, 0, 0, 0, 7},
                 {0xC0, 17, 6, 2, 1, 0, 1, 0, 0},
                 {0xD0, 32, 0, 12},
                 Octets(12, 1)});
}

std::vector<Octets> sample_updates() {
    const auto update = [](const Octets& withdrawn, const Octets& more, const Octets& announced) {
        const Octets attributes = join({sample_attributes(), more});
        return bgp_message(2, join({number(withdrawn.size(), 2), withdrawn,
                                    number(attributes.size(), 2), attributes, announced}));
    };
    const auto reach = [&](u8 afi, u8 safi, u8 hop_size, const Octets& prefixes) {
        const Octets value = join({{0, afi, safi, hop_size}, Octets(hop_size, 1), {0}, prefixes});
        return update({}, join({{0x80, 14}, number(value.size(), 1), value}), {});
    };
    return {update({16, 10, 1}, {}, {8, 10, 24, 10, 0, 1, 0}),
            update({}, {}, {0, 0, 0, 1, 24, 10, 0, 1, 0, 0, 0, 2, 24, 10, 0, 1}),
            reach(2, 1, 32, {32, 0x20, 1, 0x0D, 0xB8, 48, 0x20, 1, 0x0D, 0xB8, 0, 1}),
            reach(1, 4, 4, {72, 0, 1, 0, 0, 2, 1, 10, 0, 2}),
            reach(1, 128, 12, {112, 0, 1, 1, 0, 0, 0xFB, 0xF0, 0, 0, 0, 7, 10, 0, 3})};
}

}  // namespace weir::fuzz
