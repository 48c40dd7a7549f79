// A script of NetFlow v5 and v9.
#include "test/fuzz/support/mediation.hpp"
#include "test/fuzz/support/samples.hpp"

namespace weir::fuzz {
namespace {

bool run_netflow(Bytes input) {
    std::vector<Event> events = read_script(parts_of(input));
    std::erase_if(events, [](const Event& each) {
        return each.payload.size() < 2 ||
               (load16(each.payload.data()) != 5 && load16(each.payload.data()) != 9);
    });
    u64 stated = 0;
    bool is_sound_v5 = true;
    for (Event& each : events) {
        each.is_reliable = false;
        const Bytes payload = each.payload;
        is_sound_v5 &= payload[1] == 5 && payload.size() >= 24 &&
                       payload.size() == 24U + (48 * load16(&payload[2]));
        stated += is_sound_v5 ? load16(&payload[2]) : 0;
    }

    // Unlike what Weir relays, what it converts has sizes of its own choice.
    const auto check_sizes = [](const StrictReader::Template& known, const auto& /*values*/) {
        for (const auto [enterprise, id, length] : known.fields) {
            const ipfix::Type type =
                relay()->elements->type_of({.enterprise = enterprise, .id = static_cast<u16>(id)});
            require(length != 0 && length <= ipfix::natural_length(type), "a field fits its type");
        }
    };
    Mediation mediation{.on_flow = {{"tcp", check_sizes}}, .writes_json = true};
    mediation.run(relay(), events);
    const u64 sent = mediation.count({"outputs", "tcp"}, "records");
    require(!is_sound_v5 || sent == stated, "each record of v5 leaves");
    return sent != 0;
}

}  // namespace

Target netflow_target() {
    const std::vector<Octets> samples = sample_netflow();
    const auto sent = [&](std::size_t index) {
        return event(Form::datagram, samples[index], 0, 3);
    };
    return {.name = "netflow",
            .run = run_netflow,
            .seeds = {sent(0), of_parts({sent(1), sent(2)}), of_parts({sent(2), sent(1), sent(0)}),
                      sample_scripts().back().front()},
            .words = script_words(),
            .rounds = 100};
}

}  // namespace weir::fuzz
