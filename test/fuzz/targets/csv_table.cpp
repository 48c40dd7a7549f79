// An octet that picks the columns of an `enrich` step, and its CSV file.
#include "core/text.hpp"
#include "process/enrich/enrich.hpp"
#include "test/fuzz/support/verdicts.hpp"
#include "test/support/batches.hpp"

namespace weir::fuzz {
namespace {

struct TableUse {
    std::string_view match;
    std::string_view add;
    std::string_view sample;
};

constexpr auto table_uses = std::to_array<TableUse>({
    {"a as src", "b as bgpSourceAsNumber,c as interfaceName",
     "Routes\na,b,c\n192.0.2.0/24,64500,\"x,\"\"y\"\"\"\n\n# v6\n2001:db8::/32,1,z\n"},
    {"a as dport,b as src", "c as bgpSourceCommunityList", "A;B;C\n443;192.0.2.1;1:2 3:4\n"},
    {"a as httpRequestHost", "b as bgpSourceLargeCommunityList,c as bgpSourceExtendedCommunityList",
     "a\tb\tc\nwww\t1:2:3\t0x0002000000640001\n"},
    {"a as dport", "b as flowStartNanoseconds,c as absoluteError,d as mibObjectValueInteger",
     "a,b,c,d\n443,2026-01-31T12:00:00.5Z,0.5,-3\n"},
    {"a as dport",
     "b as sourceMacAddress,c as bgpNextHopIPv6Address,d as mplsVpnRouteDistinguisher",
     "a,b,c,d\n443,02:00:5e:10:00:01,2001:db8::1,100:1\n"},
    {"a as dport", "b as dataRecordsReliability,c as flowEndSeconds,d as applicationId",
     "a,b,c,d\n443,true,2026-01-31,0x03000050\n"},
});

Setting list_setting(const std::string& name, std::string_view items) {
    Setting list{.kind = Setting::Kind::list, .name = name};
    for (const std::string_view item : split(items, ',')) {
        list.children.push_back(
            {.kind = Setting::Kind::string, .name = name, .value = std::string(item)});
    }
    return list;
}

/// What the table makes of a record, or nothing if it is refused.
std::optional<Octets> enriched(const TableUse& use, Bytes table) {
    const Setting file{
        .kind = Setting::Kind::string, .name = "file", .value = write_scratch("table.csv", table)};
    const Setting setting{
        .name = "enrich",
        .children = {file, list_setting("match", use.match), list_setting("add", use.add)}};
    std::unique_ptr<process::Step> step;
    try {
        step = process::make_enrich(setting, test::registry());
    } catch (const ConfigError& refusal) {
        check_refusal(refusal);
        return std::nullopt;
    }
    test::TestWorker worker;
    test::BatchBuilder batch(worker.layout(
        {test::field("sourceIPv4Address"), test::field("dport"), test::field("httpRequestHost")}));
    batch.add({.source = &worker.source()},
              {test::address("192.0.2.1"), test::number(443), test::text("www")});
    step->make_stage(worker.context())->push(batch.batch());
    require_equal(worker.output.records.size() + worker.counter("oversize"), 1, "a record passes");
    Octets octets;
    for (const test::CapturedRecord& record : std::exchange(worker.output.records, {})) {
        require_equal(record.layout->measure(record.octets), record.octets.size(), "it is whole");
        octets = record.octets;
    }
    return octets;
}

bool run_csv_table(Bytes input) {
    if (input.empty()) {
        return false;
    }
    const TableUse& use = table_uses[input[0] % table_uses.size()];
    const std::optional<Octets> record = enriched(use, input.subspan(1));
    require(enriched(use, as_windows_saves(input.subspan(1))) == record,
            "a table means the same however it is saved");
    return record.has_value();
}

}  // namespace

Target csv_table_target() {
    std::vector<std::string> texts;
    texts.reserve(table_uses.size());
    for (const TableUse& use : table_uses) {
        texts.push_back(static_cast<char>(texts.size()) + std::string(use.sample));
    }
    return {.name = "csv_table",
            .run = run_csv_table,
            .seeds = of_texts(texts),
            .words = value_words(),
            .rounds = 150};
}

}  // namespace weir::fuzz
