// The text of a configuration. It is refused with a clear message, or else it runs: with every
// link in memory, and only if it is a replay, which waits for no real clock.
#include <cctype>

#include "test/fuzz/support/chains.hpp"
#include "test/fuzz/support/mediation.hpp"
#include "test/fuzz/support/samples.hpp"
#include "test/fuzz/support/verdicts.hpp"

namespace weir::fuzz {
namespace {

/// Whether it could name a file outside the scratch folder, or one of the machine's accounts.
bool reaches_out(Bytes input) {
    std::string text(as_text(input));
    std::erase(text, '\0');  // of UTF-16
    const auto has = [&](std::string_view word) { return text.find(word) != std::string::npos; };
    for (std::size_t at = 1; at < text.size(); ++at) {
        if (text[at] == '/' && std::isalnum(static_cast<u8>(text[at - 1])) == 0 &&
            std::string_view(":/*\n").find(text[at - 1]) == std::string_view::npos) {
            return true;
        }
    }
    return has("file:/") || has("\\x2") || has("user") || (has("control") && has("group"));
}

bool run_config(Bytes input) {
    if (reaches_out(input)) {
        return false;
    }
    CompiledConfigPtr compiled;
    try {
        compiled = compile(as_text(input));
    } catch (const ConfigError& refusal) {
        check_refusal(refusal);
        return false;
    }
    require(!compiled->describe().empty(), "a configuration can be described");
    const config::Config& config = compiled->config;
    const auto is_paced = [](const config::Output& each) { return each.delivery.rate_limit != 0; };
    if (config.is_replay() && std::ranges::none_of(config.outputs, is_paced)) {
        Mediation().run(compiled, sample_events());
    }
    return true;
}

}  // namespace

Target config_target() {
    write_scratch("more.conf", as_bytes("idle = \"poll\";\n"));
    write_scratch("vendor.csv", as_bytes("enterprise,id,name,type\n9,1,service,string\n"));
    Target target{.name = "config",
                  .run = run_config,
                  .seeds = of_texts(chains()),
                  .words = value_words(),
                  .rounds = 60};
    target.seeds.push_back(of_texts({R"(@include "more.conf"
/* No link is ever opened. */ eal = ["-l", 2]; elements = "vendor.csv"; state_dir = "st" "ate"; # two strings
http = { listen = "127.0.0.1:9739"; };
ports = ( { name = "p0"; device = "net_null0"; addresses = ["192.0.2.100/24", "2001:db8::1/64"];
            gateway = "192.0.2.1"; neighbors = ( { address = "192.0.2.200"; mac = "02:00:00:00:00:c8"; } ); } );
inputs = ( { name = "a"; url = "udp://192.0.2.100:4739"; via = "p0"; allow = "198.51.100.0/24";
             exporters = ( { address = "198.51.100.7"; domain = 4294967295L; sampling_override = 0x200; } ); },
           { name = "b"; url = "tcp://[::1]:4739"; max_held_total = "1.5GiB"; },
           { name = "c"; url = "kafka://127.0.0.1:9092/flows"; } );
outputs = ( { name = "x"; url = "udp://192.0.2.200"; via = "p0"; rate_limit = "10MB"; },
            { name = "y"; url = "tcp://localhost"; spool = "1GiB"; }, { name = "w"; url = "tcp://127.0.0.1"; },
            { name = "z"; url = "file:all\t.json.zst"; format = "json"; },
            { name = "g"; group = "failover"; members = ["y", "w"]; } );
pipelines = ( { name = "one"; from = ["a", "b", "c"]; to = ["x", "g"]; }, { name = "two"; from = "one"; to = "z"; } );
)"})
                               .front());
    for (const std::string& word :
         words_of("= ; { } ( ) [ ] /* */ // @include ms d GiB max_keys=1; max_memory=1; "
                  "interval=\"1ms\"; grace=0; private=true; pass=\"results\"; flush=0;")) {
        target.words.push_back(word);
    }
    return target;
}

}  // namespace weir::fuzz

/// libconfig 1.5 does not free the string at which it finds a syntax error.
extern "C" const char* __lsan_default_suppressions() {
    return "leak:strbuf_append\n";
}
