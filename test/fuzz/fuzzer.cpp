// libFuzzer's way into the targets. It passes over options that start with two hyphens:
//
//   --list           prints the targets' names
//   --target=NAME    picks one
//   --prepare=PATH   writes its seeds to the folder PATH, and its words to PATH.dict
#include <fmt/format.h>

#include <fstream>
#include <optional>

#include "core/log.hpp"
#include "test/fuzz/support/target.hpp"

namespace weir::fuzz {
namespace {

bool (*run_chosen)(Bytes) = nullptr;

void prepare(const Target& target, const std::filesystem::path& corpus) {
    create_directories(corpus);
    for (std::size_t index = 0; index < target.seeds.size(); ++index) {
        std::ofstream(corpus / fmt::format("seed-{}", index)) << as_text(target.seeds[index]);
    }
    std::ofstream dictionary(corpus.string() + ".dict");
    dictionary << "# " << target.name << '\n';
    for (const std::string& word : target.words) {
        dictionary << fmt::format("\"\\x{:02x}\"\n", fmt::join(as_bytes(word), "\\x"));
    }
}

/// Returns an exit status, unless there is a target to run.
std::optional<int> choose(std::span<char*> arguments) {
    const auto option = [&](std::string_view name) -> std::optional<std::string_view> {
        for (const std::string_view argument : arguments) {
            if (argument.starts_with(name)) {
                return argument.substr(name.size());
            }
        }
        return std::nullopt;
    };
    for (const Target& target : all_targets()) {
        if (option("--list")) {
            fmt::print("{}\n", target.name);
        } else if (option("--target=") == target.name) {
            if (const auto corpus = option("--prepare=")) {
                prepare(target, *corpus);
                return 0;
            }
            run_chosen = target.run;
            return std::nullopt;
        }
    }
    if (option("--list")) {
        return 0;
    }
    fmt::print(stderr, "no such target; --list gives their names\n");
    return 2;
}

}  // namespace
}  // namespace weir::fuzz

// NOLINTNEXTLINE(readability-non-const-parameter): libFuzzer gives the signature.
extern "C" int LLVMFuzzerInitialize(int* count, char*** arguments) {
    weir::log::start_queueing();  // with no thread to write them, warnings of damage go nowhere
    if (const auto status = weir::fuzz::choose({*arguments, static_cast<std::size_t>(*count)})) {
        std::exit(*status);  // NOLINT(concurrency-mt-unsafe): there is one thread
    }
    return 0;
}

extern "C" int LLVMFuzzerTestOneInput(const weir::u8* data, std::size_t size) {
    weir::fuzz::run_chosen({data, size});
    return 0;
}
