// The text of a filter, and perhaps a second part for its files.
#include <algorithm>

#include "test/fuzz/support/verdicts.hpp"

namespace weir::fuzz {
namespace {

bool run_filter(Bytes input) {
    const std::vector<Octets> parts = parts_of(input);
    const std::string text(as_text(parts.front()));
    const Bytes list = parts.size() > 1 ? parts[1] : Bytes();
    const std::optional<std::string> verdicts = verdicts_of(text, list);
    constexpr long too_deep = 60;
    if (!verdicts || std::ranges::count_if(text, [](char letter) {
                         return letter == '(' || letter == 'n' || letter == 'N';
                     }) > too_deep) {
        return verdicts.has_value();
    }
    std::string opposite = *verdicts;
    std::ranges::for_each(opposite, [](char& mark) { mark ^= 1; });
    require(verdicts_of("not (" + text + ") and (has bytes or not has bytes)", list) == opposite,
            "'not' gives the other records");
    return true;
}

}  // namespace

Target filter_target() {
    Target target{
        .name = "filter",
        .run = run_filter,
        .seeds = of_texts(
            {"proto == tcp and dport in [1, 1024..2047] or not has vlanId",
             "src in [192.0.2.0/24, 10.0.0.5..10.0.0.9] and (dst != 2001:db8::/32 or dst > ::1)",
             "(tcpControlBits & 0x12) == 0x02 or bytes & 4 or bytes >= 6",
             "mibObjectValueInteger in -5..5 and absoluteError < 1e-3",
             R"(httpRequestHost in ['cdn.example', "a\"b"] or applicationId == 0x03000050)",
             "httpRequestHost ~ '^cdn'", "flowStartMilliseconds > '2026-01-31T12:00:00.5Z'",
             "flowEndNanoseconds in '1970-01-02'..'2036-02-08' or flowStartMilliseconds == 6",
             "sourceMacAddress == 02:00:5e:10:00:01 or dataRecordsReliability != true",
             "mplsVpnRouteDistinguisher in [100:1, 192.0.2.1:7] or exporter == 192.0.2.1",
             "9/1 in [-1, 0.5] or 9/1 == 'x' or domain < 2",
             "dport not in file('ports')\n--\n# web\n6\n80..90\n"}),
        .words = value_words(),
        .rounds = 400};
    for (const std::string& word :
         words_of("and or not has in file('a') == != <= >= & ~ !~ ( ) [ ] 9/1 src basicList")) {
        target.words.push_back(' ' + word + ' ');
    }
    return target;
}

}  // namespace weir::fuzz
