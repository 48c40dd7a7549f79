#include "test/fuzz/support/chains.hpp"

#include "test/fuzz/support/target.hpp"

namespace weir::fuzz {
namespace {

std::string chain(const std::string& steps, const std::string& input = "",
                  const std::string& output = "") {
    return R"(inputs = ( { name = "in"; url = "file:none"; template_lifetime = "2h"; )" + input +
           R"( } );
outputs = ( { name = "udp"; url = "udp://127.0.0.1"; mtu = 600; )" +
           output + R"( },
            { name = "tcp"; url = "tcp://127.0.0.1"; statistics = "5m"; } );
pipelines = ( { name = "chain"; from = "in"; to = ["udp", "tcp"]; steps = ( )" +
           steps + " ); } );\n";
}

std::string conserving(const std::string& settings) {
    return R"(inputs = ( { name = "in"; url = "file:none"; } );
outputs = ( { name = "before"; url = "tcp://127.0.0.1"; }, { name = "after"; url = "tcp://127.0.0.1"; } );
pipelines = ( { name = "all"; from = "in"; to = "before"; },
  { name = "sums"; from = "in"; to = "after"; steps = ( { aggregate = { keys = "domain"; scale = false;
      values = ["postPacketDeltaCount", "deltaFlowCount"]; )" +
           settings + " }; } ); } );\n";
}

constexpr std::string_view customers = R"conf(inputs = ( { name = "in"; url = "file:none"; } );
outputs = ( { name = "a"; url = "udp://127.0.0.1"; origin = "spoof"; }, { name = "b"; url = "tcp://127.0.0.1"; },
            { name = "c"; url = "udp://127.0.0.1"; options = "no_statistics"; } );
pipelines = (
  { name = "indexed"; from = "in"; to = "a"; steps = ( { select = "src in 198.51.100.0/24 or dst in 2001:db8::/32"; } ); },
  { name = "p2"; from = "in"; to = "b"; steps = ( { select = "src in 203.0.113.0/24 and bytes > 9"; } ); },
  { name = "p3"; from = "in"; to = "c"; steps = ( { select = "ingressInterface in 5..7"; } ); },
  { name = "p4"; from = "in"; to = "b"; steps = ( { select = "ingressInterface == 8 or httpRequestHost == 'cdn.example'"; } ); },
  { name = "twin"; from = "in"; to = "c"; steps = ( { select = "has vlanId or not has vlanId"; },
      { select = "src in 198.51.100.0/24 or dst in 2001:db8::/32"; } ); } );
)conf";

std::vector<std::string> aggregating_chains() {
    return {
        chain(
            R"conf({ aggregate = { keys = ["src/24/48", "bin(dport, 1024)", "exporter"]; distribution = "proportional";
    values = ["bytes", "packets", "tcpControlBits", "originalFlowsPresent", "distinctCountOfDestinationIPAddress",
              "mean(absoluteError)", "min(mibObjectValueInteger)", "first(httpRequestHost)", "max(flowEndSeconds) as maxFlowEndSeconds"];
    max_intervals = 8; observation_points = ["ingressInterface"]; max_points = 2; }; },
  { aggregate = { keys = "src/8"; values = ["bytes", "originalFlowsInitiated"]; interval = "5m"; top = 2; }; })conf"),
        chain(
            R"conf({ aggregate = { keys = ["src", "dst", "proto", "group"]; idle = "10s"; active = "2m"; max_keys = 4;
    values = ["bytes", "octetTotalCount", "mean(packets) as 32473/7", "first(applicationId)", "min(sourceMacAddress)"];
    groups = ( { name = "ams"; exporters = "192.0.2.0/31"; } ); }; })conf"),
        chain(
            R"conf({ aggregate = { keys = ["httpRequestHost", "applicationId", "32473/1"]; interval = "none"; max_keys = 4;
    values = ["bytes", "distinct(sport) as 32473/2"]; observation_points = true; }; })conf"),
        conserving(R"(distribution = "proportional"; max_intervals = 16; max_keys = 3;)"),
        conserving(R"(distribution = "uniform"; max_intervals = 4; top = 1; grace = "1s";)"),
        conserving(R"(idle = "5s";)")};
}

std::vector<std::string> make_chains() {
    write_scratch("secret", as_bytes(std::string(32, 'k')));
    write_scratch("routes.csv",
                  as_bytes("prefix,asn,communities,name\n198.51.100.0/24,64500,1:2 3:4,a\n"
                           "2001:db8::/32,64501,,b\n"));
    std::vector<std::string> all{
        chain(
            R"({ select = "not proto == 17 and (flowStartSeconds > 5 or tcpControlBits & 2) or has dst"; })",
            R"(trust_origin = "fields"; max_templates = 5; max_exporters = 3; max_sender_sessions = 2; hold = "1m"; ignore_port = true;)",
            R"(origin = "fields"; merge_templates = true; template_refresh_messages = 2;)"),
        std::string(customers),
        chain(R"({ sample = { method = "hash"; range = [0, 4000000000]; }; },
  { sample = { take = 2; skip = 1; }; }, { modify = { scale = true; }; })",
              "sampling_default = 7;", R"(export_time = "original";)"),
        chain(R"({ sample = { method = "n_of_n"; size = 3; population = 4; seed = 1; }; },
  { sample = { method = "probability"; probability = 0.9; seed = 1; }; },
  { sample = { method = "time"; take = "50s"; skip = "1s"; }; })"),
        chain(R"({ biflow = { window = "30s"; }; })"),
        chain(
            R"({ dedup = { window = "20s"; max_keys = 4; point = "ingressInterface"; winner = ["exporter == 192.0.2.2"]; }; },
  { biflow = { direction = "perimeter"; internal = "198.51.100.0/24"; keys = "vlanId"; max_keys = 4; }; },
  { dedup = { keys = "src"; }; })"),
        chain(
            R"conf({ correlate = { ingress = "exporter == 192.0.2.1"; egress = "exporter != 192.0.2.1"; series = "dport"; max_keys = 4;
    values = ["delay", "jitter", "difference(bytes)", "ratio(packets) as 32473/1", "interarrival as 32473/2",
              "delay_variation as 32473/3"]; }; })conf"),
        chain(R"({ enrich = { file = "routes.csv"; match = "prefix as src";
    add = ["asn as bgpSourceAsNumber", "communities as bgpSourceCommunityList", "name as httpRequestHost"]; }; },
  { enrich = { options = true; match = "ingressInterface"; add = "interfaceName"; overwrite = false; max_keys = 2; }; })"),
        chain(
            R"({ modify = { copy = ["exporter as exporterIPv4Address", "flowStartMilliseconds as flowStartNanoseconds"];
    rename = ["octetDeltaCount as vlanId", "httpRequestHost as interfaceName"]; set = "observationPointId = 7";
    remove = ["samplerId", "sport", "flowEndMilliseconds"]; }; })"),
        chain(
            R"({ modify = { project = ["src", "dport", "bytes", "flowStartMicroseconds", "flowEndSeconds",
    "httpRequestHost[4]", "basicList", "subTemplateList", "absoluteError", "mibObjectValueInteger"]; }; },
  { modify = { keep = ["src", "subTemplateList"]; }; })"),
        chain(
            R"({ anonymize = { addresses = "cryptopan"; key_file = "secret"; ports = [0, 1024]; counters = 10;
    time_precision = "1s"; time_offset = "-30d"; }; })"),
        chain(
            R"({ anonymize = { addresses = "truncate"; internal = "198.51.100.0/24"; internal_addresses = "permute";
    key_file = "secret"; macs = "permute"; keep = "9/5"; }; }, { biflow = {}; })",
            "", R"(origin = "fields";)")};
    const std::vector<std::string> more = aggregating_chains();
    all.insert(all.end(), more.begin(), more.end());
    return all;
}

}  // namespace

const std::vector<std::string>& chains() {
    static const std::vector<std::string> all = make_chains();
    return all;
}

}  // namespace weir::fuzz
