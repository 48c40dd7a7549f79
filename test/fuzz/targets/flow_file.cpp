// An IPFIX file or a capture, but not a compressed one, which may grow without bound.
#include "drivers/file/flow_file.hpp"

#include "test/fuzz/support/samples.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

bool run_flow_file(Bytes input) {
    using namespace drivers::file;
    if (compression_of(input) != config::Compression::none) {
        return false;
    }
    const std::filesystem::path path = write_scratch("flows", input);
    CounterGroup counters({});
    FileContext context{counters};
    std::unique_ptr<FlowFile> file;
    try {
        file = FlowFile::open(std::make_unique<InputStream>(path), path, 1, context);
    } catch (const Failure& refusal) {
        check_refusal(refusal);
        return false;
    }
    u64 octets = 0;
    Millis clock = 0;
    while (const std::optional<collect::Datagram> datagram = file->next()) {
        const Octets payload(datagram->payload.begin(), datagram->payload.end());
        octets += payload.size();
        require(context.frames || (payload.size() >= 16 && load16(&payload[2]) == payload.size() &&
                                   std::exchange(clock, datagram->time) <= datagram->time),
                "an IPFIX file gives whole messages, and its clock never steps back");
    }
    if (!context.frames) {
        require_equal(octets + context.skipped.value(), input.size(), "each octet has a fate");
        require((context.skipped.value() == 0) == (context.damaged.value() == 0),
                "damage is reported");
    }
    return octets != 0;
}

}  // namespace

Target flow_file_target() {
    using test::join;
    using test::number;
    const std::vector<Octets> messages = sample_ipfix();
    Octets capture = join({number(0xA1B2C3D4'00020004), number(0), number(0xFFFF'00000001)});
    for (const Octets& message : messages) {
        const Octets frame = sample_frame(capture.size() % 2 == 0, message);
        capture = join({capture, number(u64{1'700'000'000} << 32), number(frame.size(), 4),
                        number(frame.size(), 4), frame});
    }
    return {
        .name = "flow_file",
        .run = run_flow_file,
        .seeds = {join({messages[0], messages[1], messages[2]}),
                  join({test::text("damage"), messages[0], messages[1], {0, 10, 1}, messages[2]}),
                  capture},
        .rounds = 150};
}

}  // namespace weir::fuzz
