// An octet that picks a filter, and the file of values or patterns that it reads.
#include <array>

#include "test/fuzz/support/verdicts.hpp"

namespace weir::fuzz {
namespace {

struct ListUse {
    std::string_view test;
    std::string_view sample;
};

constexpr auto list_uses = std::to_array<ListUse>({
    {"dport in", "# web\n6\n 80..90 \n\n0x1bb"},
    {"src in", "192.0.2.0/24\n10.0.0.5..10.0.0.9\n2001:db8::/32\n"},
    {"dst not in", "::1\n::ffff:10.0.0.1\n"},
    {"mibObjectValueInteger in", "-5..5\n"},
    {"absoluteError in", "0.1\n1e-3..2\n"},
    {"httpRequestHost in", "cdn.example\nwww\n"},
    {"httpRequestHost ~", "^cdn\n"},
    {"applicationId in", "0x03000050\n"},
    {"sourceMacAddress in", "02:00:5e:10:00:01\n"},
    {"flowStartSeconds in", "2026-01-31..2026-02-01T12:00:00Z\n6\n"},
    {"mplsVpnRouteDistinguisher in", "100:1\n"},
    {"9/1 in", "1\n-2\n"},
});

bool run_list_file(Bytes input) {
    if (input.empty()) {
        return false;
    }
    const std::string filter =
        std::string(list_uses[input[0] % list_uses.size()].test) + " file('a')";
    const std::optional<std::string> verdicts = verdicts_of(filter, input.subspan(1));
    require(verdicts_of(filter, as_windows_saves(input.subspan(1))) == verdicts,
            "a list means the same however it is saved");
    return verdicts.has_value();
}

}  // namespace

Target list_file_target() {
    std::vector<std::string> texts;
    texts.reserve(list_uses.size() + 1);
    for (const ListUse& use : list_uses) {
        texts.push_back(static_cast<char>(texts.size()) + std::string(use.sample));
    }
    texts.emplace_back("\0\xFF\xFE\x36\0\n\0", 7);
    return {.name = "list_file",
            .run = run_list_file,
            .seeds = of_texts(texts),
            .words = value_words(),
            .rounds = 200};
}

}  // namespace weir::fuzz
