// What a router sends on one BMP connection. Each part is a type and a body, which get their
// length.
#include "routes/bmp.hpp"

#include "test/fuzz/support/routes.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

bool run_bmp(Bytes input) {
    return check_router([&](routes::Router& router, routes::Counters& counters) {
        routes::BmpSession session(router, counters);
        for (const Octets& part : parts_of(input)) {
            const Octets message = test::join({{3}, test::number(5 + part.size(), 4), part});
            Bytes rest = message;
            session.read(rest, 0);
        }
        session.read(input, 0);
    });
}

}  // namespace

Target bmp_target() {
    using test::join;
    Target target{.name = "bmp", .run = run_bmp, .words = {std::string(part_mark)}, .rounds = 3000};
    const Octets open =
        bgp_message(1, {4, 0xFB, 0xF0, 0, 90, 192, 0, 2, 9, 8, 2, 6, 69, 4, 0, 1, 1, 3});
    for (const Octets& update : sample_updates()) {
        for (const Octets& kind : {Octets{0, 0x40}, Octets{3, 0}}) {
            const Octets peer = join({kind, Octets(40)});
            const Octets other = join({{0, 0x10}, Octets(20), Octets(20, 7)});
            target.seeds.push_back(of_parts({{4, 0, 2, 0, 2, 'r', '1'},
                                             join({{3}, other, Octets(20), open, open}),
                                             join({{0}, other, update}),
                                             join({{0}, peer, update}),
                                             join({{2}, other, {4}})}));
        }
    }
    return target;
}

}  // namespace weir::fuzz
