// Decoding, steps and encoding together. The first part picks a chain, and the rest is a script.
#include "test/fuzz/support/chains.hpp"
#include "test/fuzz/support/mediation.hpp"
#include "test/fuzz/support/samples.hpp"

namespace weir::fuzz {
namespace {

struct PacketSum {
    void operator()(const StrictReader::Template& known, const std::vector<Bytes>& values) {
        constexpr u32 post_packet_delta_count = 24;
        for (std::size_t index = 0; index < values.size(); ++index) {
            const auto [enterprise, id, length] = known.fields[index];
            if (enterprise == 0 && id == post_packet_delta_count) {
                is_plain &= length <= 8;
                packets += load_uint(values[index]);
                return;
            }
        }
    }

    u64 packets = 0;
    bool is_plain = true;
};

bool run_pipeline(Bytes input) {
    const std::vector<Octets> parts = parts_of(input);
    const std::size_t chain = load_uint(parts.front()) % chains().size();
    PacketSum before;
    PacketSum after;
    Mediation mediation{.on_flow = {{"before", std::ref(before)}, {"after", std::ref(after)}}};
    mediation.run(compile(chains()[chain]), read_script(std::span(parts).subspan(1)));

    require_equal(mediation.count({"pipelines", "indexed"}, "records_out"),
                  mediation.count({"pipelines", "twin"}, "records_out"),
                  "the index finds what the filter would");
    if (before.is_plain &&
        mediation.count({}, "missing_key") + mediation.count({}, "oversize_records") == 0) {
        require_equal(before.packets, after.packets, "aggregation conserves totals");
    }
    return mediation.count({"inputs"}, "records") != 0;
}

}  // namespace

Target pipeline_target() {
    Target target{.name = "pipeline", .run = run_pipeline, .words = script_words(), .rounds = 40};
    const std::vector<std::vector<Octets>> scripts = sample_scripts();
    for (std::size_t chain = 0; chain < chains().size(); ++chain) {
        for (std::vector<Octets> script : scripts) {
            script.insert(script.begin(), Octets{static_cast<u8>(chain)});
            target.seeds.push_back(of_parts(script));
        }
    }
    return target;
}

}  // namespace weir::fuzz
