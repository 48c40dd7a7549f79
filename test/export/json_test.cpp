#include <gtest/gtest.h>

#include "format/json/json_line_writer.hpp"
#include "test/support/batches.hpp"
#include "test/support/random.hpp"

namespace weir::format {
namespace {

/// Any element, mostly at a length that suits it. Small ids make some repeat.
ipfix::FieldSpec draw_json_field(test::Random& random) {
    const ipfix::ElementId element{
        .enterprise = random.below(8) == 0 ? ipfix::reverse_enterprise : 0,
        .id = static_cast<u16>(1 + random.below(random.below(2) == 0 ? 30 : 560))};
    const u16 natural = ipfix::natural_length(test::registry().type_of(element));
    const u64 choice = random.below(10);
    return {.element = element,
            .length = choice == 0   ? ipfix::variable_length
                      : choice == 1 ? static_cast<u16>(1 + random.below(17))
                                    : natural};
}

/// Random octets alone would give few small numbers, and few runs of zeros in an address.
test::Octets draw_json_value(test::Random& random, const ipfix::Field& field) {
    test::Octets value = random.octets(field.is_variable() ? random.below(40) : field.length);
    const u64 kind = random.below(5);
    const u64 leading = random.below(value.size() + 1);
    for (std::size_t at = 0; at < value.size(); ++at) {
        const bool is_zero = (kind == 0 && at < leading) || (kind == 1 && random.below(5) != 0);
        value[at] = is_zero ? 0 : kind == 2 ? 0xFF : value[at];
    }
    return value;
}

TEST(JsonLineWriter, WritesWhatThePlainWriterDoes) {
    test::Random random(1);
    test::TestWorker worker;
    const std::array sources{&worker.source(), &worker.source("192.0.2.1"), &worker.source("::1"),
                             &worker.source("ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff")};
    sources.back()->incoming_domain = 0xFFFFFFFF;
    JsonLineWriter fast(test::registry());
    JsonWriter plain(test::registry());
    for (unsigned round = 0; round < 500; ++round) {
        std::vector<ipfix::FieldSpec> fields(1 + random.below(30));
        std::ranges::generate(fields, [&] { return draw_json_field(random); });
        const ipfix::LayoutPtr layout = worker.layout(fields, static_cast<u16>(random.below(2)));
        test::BatchBuilder builder(layout);
        std::string expected = "before";
        std::vector<u32> sizes;
        for (u64 left = 1 + random.below(8); left > 0; --left) {
            const record::Envelope envelope{
                .source = sources[random.below(sources.size())],
                .export_time =
                    random.below(2) == 0 ? 0 : static_cast<u32>(random.below(u64{1} << 32)),
                .template_id = 0xFFFF};
            std::vector<test::Octets> values;
            for (const ipfix::Field& field : layout->fields()) {
                values.push_back(draw_json_value(random, field));
            }
            builder.add(envelope, values);
            const std::size_t start = expected.size();
            plain.write_line(expected, envelope, *layout, test::encode(*layout, values).data());
            sizes.push_back(static_cast<u32>(expected.size() - start));
        }
        test::Octets written = test::text("before");
        ASSERT_TRUE(std::ranges::equal(fast.write(builder.batch(), written), sizes));
        ASSERT_EQ(as_text(written), expected);
    }
}

}  // namespace
}  // namespace weir::format
