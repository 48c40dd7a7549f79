// One sFlow datagram. Each of its samples becomes a record, or is counted.
#include "test/fuzz/support/mediation.hpp"
#include "test/fuzz/support/samples.hpp"

namespace weir::fuzz {
namespace {

bool run_sflow(Bytes input) {
    if (input.size() < 8 || load32(input.data()) != 5) {
        return false;
    }
    const Event datagram{.payload = {input.begin(), input.end()}};
    Mediation mediation{.writes_json = true};
    mediation.run(relay(), {&datagram, 1});

    u64 samples = 0;
    for (const char* fate :
         {"records", "options_records", "malformed_samples", "unconverted_samples"}) {
        samples += mediation.count({"inputs"}, fate);
    }
    const u32 address_type = load32(&input[4]);
    const std::size_t count_at = 20 + (address_type == 1 ? 4 : address_type == 2 ? 16 : 0);
    const bool is_decoded = mediation.count({"inputs"}, "messages") != 0;
    require_equal(samples, is_decoded ? load32(&input[count_at]) : 0, "each sample has a fate");
    return is_decoded && mediation.count({}, "malformed_samples") == 0;
}

}  // namespace

Target sflow_target() {
    Target target{.name = "sflow", .run = run_sflow, .seeds = sample_sflow(), .rounds = 100};
    for (const u32 word : {0, 1, 2, 3, 4, 11, 12, 13, 1001, 1002, 1003, 0x3FFFFFFF, 0x40000000}) {
        store32(reinterpret_cast<u8*>(target.words.emplace_back(4, '\0').data()), word);
    }
    return target;
}

}  // namespace weir::fuzz
