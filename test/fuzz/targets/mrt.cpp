// An MRT file. Each part is a type, a subtype and a body, which get their time and length.
#include "routes/mrt.hpp"

#include "test/fuzz/support/routes.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

bool run_mrt(Bytes input) {
    return check_router([&](routes::Router& router, routes::Counters& counters) {
        routes::MrtReader reader(router, counters);
        for (const Octets& part : parts_of(input)) {
            if (part.size() >= 2) {
                const Octets record = test::join({Octets(4),
                                                  {0, part[0], 0, part[1]},
                                                  test::number(part.size() - 2, 4),
                                                  Octets(part.begin() + 2, part.end())});
                Bytes rest = record;
                reader.read(rest);
            }
        }
        reader.read(input);
    });
}

}  // namespace

Target mrt_target() {
    using test::join;
    Target target{.name = "mrt", .run = run_mrt, .words = {std::string(part_mark)}, .rounds = 3000};
    const Octets attributes =
        join({test::number(sample_attributes().size(), 2), sample_attributes()});
    const Octets index = join({{13, 1}, Octets(6), {0, 1, 2}, Octets(12, 1)});
    target.seeds = {
        of_parts({index, join({{13, 2}, Octets(4), {24, 10, 0, 1, 0, 1}, Octets(6), attributes})}),
        of_parts(
            {index,
             join(
                 {{13, 10}, Octets(4), {16, 0x20, 1, 0, 1}, Octets(6), Octets(4, 1), attributes})}),
        join({{12, 1}, Octets(4), {10, 0, 0, 0, 8}, Octets(11, 1), attributes})};
    const Octets session = join({Octets(10), {0, 1}, Octets(8, 1)});
    for (const Octets& update : sample_updates()) {
        target.seeds.push_back(
            of_parts({join({{16, 4}, session, update}), join({{16, 5}, session, {0, 6, 0, 1}}),
                      join({{16, 4}, session, update})}));
    }
    return target;
}

}  // namespace weir::fuzz
