#include "test/fuzz/support/verdicts.hpp"

#include "process/select/filter.hpp"
#include "test/support/batches.hpp"
#include "test/support/random.hpp"

namespace weir::fuzz {
namespace {

/// Batches of the same elements, at their full sizes and at odd ones.
struct TapRecords {
    TapRecords() {
        const record::Envelope envelope{.source = &worker.source("192.0.2.1"),
                                        .export_time = 1'700'000'000};
        test::Random random(1);
        for (const u16 length : {0, 3, 4, 65535}) {
            std::vector<ipfix::FieldSpec> fields;
            for (const std::string& name : words_of(
                     "sourceIPv4Address destinationIPv6Address dport proto bytes tcpControlBits "
                     "mibObjectValueInteger absoluteError dataRecordsReliability sourceMacAddress "
                     "httpRequestHost applicationId mplsVpnRouteDistinguisher "
                     "flowStartMilliseconds "
                     "flowEndNanoseconds basicList 9/1")) {
                fields.push_back(test::field(name, length));
            }
            test::BatchBuilder& builder = builders.emplace_back(worker.layout(fields));
            for (const Octets& value :
                 {Octets(), Octets(16, 0xFF), test::number(1, 16), test::number(6, 16),
                  test::text("cdn.example"), test::address("192.0.2.1"), random.octets(16)}) {
                builder.add(envelope, std::vector(fields.size(), value));
            }
            batches.push_back(builder.batch());
        }
    }

    test::TestWorker worker;
    std::deque<test::BatchBuilder> builders;
    std::vector<record::Batch> batches;
};

}  // namespace

std::optional<std::string> verdicts_of(std::string_view filter, Bytes list) {
    static const TapRecords tap_records;
    std::optional<process::filter::Matcher> matcher;
    try {
        matcher.emplace(process::filter::Filter(
            filter, test::registry(), [&](auto& /*path*/) { return write_scratch("list", list); }));
    } catch (const BadValue& refusal) {
        check_refusal(refusal);
        return std::nullopt;
    } catch (const ConfigError& refusal) {
        check_refusal(refusal);
        return std::nullopt;
    }
    std::string verdicts;
    for (const record::Batch& batch : tap_records.batches) {
        std::string marks(batch.count, '0');
        for (const u16 index : matcher->match(batch, batch.all())) {
            marks.at(index) = '1';
        }
        for (const u16& index : batch.all()) {
            require(matcher->match(batch, {&index, 1}).empty() == (marks[index] == '0'),
                    "a record's verdict does not depend on its neighbours");
        }
        verdicts += marks;
    }
    return verdicts;
}

std::vector<std::string> value_words() {
    return words_of(
        "0 -1 255 65536 4294967296 18446744073709551615 18446744073709551616 -9223372036854775808 "
        "0x 0xffffffffffffffff 1e308 1e-3 nan inf true false tcp 02:00:5e:10:00:01 192.0.2.1 /0 "
        "/33 "
        "/128 ::ffff: 2001:db8::/32 .. 100:1 2026-01-31T12:00:00.5Z 9999-12-31 1970-01-01 \" ' \\ "
        ", "
        "; \t \n \r\n # \xEF\xBB\xBF \xFF\xFE \xE9");
}

}  // namespace weir::fuzz
