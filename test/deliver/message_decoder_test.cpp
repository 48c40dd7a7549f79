#include "deliver/message_decoder.hpp"

#include <gtest/gtest.h>

#include "test/support/messages.hpp"

namespace weir::test {
namespace {

TEST(MessageDecoder, ForgetsADomainOnceAllItsTemplatesAreWithdrawn) {
    TestWorker worker;
    deliver::MessageDecoder decoder(worker.layouts.registry());
    std::vector<bool> has_exporter;  // of each flow
    const auto decode = [&](u8 domain, std::initializer_list<Octets> sets) {
        decoder.decode(message(sets, domain), [&](const record::Batch& batch) {
            if (!batch.layout->is_options()) {
                has_exporter.push_back(batch.runs[0].envelope.source->origin.exporter.has_value());
            }
        });
    };
    const Octets origin =
        template_set(300, {field("observationDomainId"), field("originalExporterIPv4Address")}, 1);
    const Octets flows = template_set(256, {field("octetDeltaCount", 1)});
    for (const u8 domain : Octets{1, 2}) {
        decode(domain, {origin, set(300, {0, 0, 0, domain, 192, 0, 2, 1}), flows});
        decode(domain, {set(2, {1, 0, 0, 0})});
    }
    decode(2, {set(3, {1, 44, 0, 0})});

    decode(1, {flows, set(256, {1})});
    decode(2, {flows, set(256, {1})});
    EXPECT_EQ(has_exporter, (std::vector{true, false}));
}

}  // namespace
}  // namespace weir::test
