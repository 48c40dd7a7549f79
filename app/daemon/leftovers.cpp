#include "app/daemon/leftovers.hpp"

#include <fmt/format.h>

#include "core/log.hpp"
#include "core/text.hpp"
#include "deliver/spool.hpp"
#include "drivers/file/unfinished_files.hpp"

namespace weir::app {

void Leftovers::tick() {
    if (const Millis now = steady_millis(); now >= next_look_) {
        const std::shared_ptr<const runtime::Generation> running = engine_.generation();
        if (std::exchange(next_look_, now + (2 * second)) == 0) {
            finish_archives(running->compiled->config);
        }
        find_spools(running->compiled->config);
    }
}

void Leftovers::finish_archives(const config::Config& config) {
    for (const config::Output& output : config.outputs) {
        if (output.archive.rotates()) {
            const auto [finished, stranded] = drivers::file::finish_leftovers(output, began_);
            finished_files_ += finished;
            stranded_files_ += stranded;
        }
    }
}

void Leftovers::find_spools(const config::Config& config) {
    if (!config.state_dir) {
        return;
    }
    std::set<std::string_view> owners;
    for (const config::Output& output : config.outputs) {
        owners.insert(output.has_spool() ? std::string_view(output.name) : "");
    }
    std::set<std::filesystem::path> stranded;
    std::error_code has_none;
    for (std::filesystem::directory_iterator at(*config.state_dir / "spool", has_none), end;
         at != end; at.increment(has_none)) {
        const std::filesystem::path& spool = at->path();
        if (owners.contains(spool.filename().string()) || !deliver::Spool::has_files(spool) ||
            deliver::Spool::is_in_use(spool)) {
            continue;
        }
        stranded.insert(spool);
        if (!stranded_.contains(spool)) {
            log::warning(
                fmt::format("the spool {0} holds records, but no output uses it any more. "
                            "To send them on, run: weir resend {0} URL",
                            quote(spool.string())));
        }
    }
    stranded_ = std::move(stranded);
    stranded_spools_.set(stranded_.size());
}

}  // namespace weir::app
