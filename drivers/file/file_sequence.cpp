#include "drivers/file/file_sequence.hpp"

#include <glob.h>

#include <algorithm>
#include <string>
#include <string_view>
#include <utility>

#include "core/log.hpp"

namespace weir::drivers::file {

std::vector<std::filesystem::path> files_of(const config::Link& input) {
    if (std::error_code ignored;
        exists(input.path, ignored) || input.pattern.find_first_of("*?[") == std::string::npos) {
        return {input.pattern == "-" && !exists(input.path, ignored) ? "-"
                : input.path == "-"                                  ? "./-"
                                                                     : input.path};
    }
    std::string directory;
    for (const char letter : input.directory.string()) {
        directory += std::string_view("*?[\\").find(letter) == std::string_view::npos ? "" : "\\";
        directory += letter;
    }
    glob_t found{};
    // NOLINTNEXTLINE(concurrency-mt-unsafe): only with GLOB_TILDE
    glob((std::filesystem::path(directory) / input.pattern).c_str(), GLOB_NOSORT, nullptr, &found);
    std::vector<std::string> names(found.gl_pathv, found.gl_pathv + found.gl_pathc);
    globfree(&found);
    std::ranges::sort(names);
    return {names.begin(), names.end()};
}

FileSequence::FileSequence(std::vector<std::filesystem::path> paths, CounterGroup& counters,
                           std::function<bool()> is_stopped)
    : paths_(std::move(paths)), context_{counters}, is_stopped_(std::move(is_stopped)) {
    for (const std::filesystem::path& path : paths_) {
        std::error_code error;
        const u64 size = file_size(path, error);
        size_ += error ? 0 : size;
    }
    // Standard input may stay silent for long, which is no reason not to start.
    if (paths_.size() == 1 && paths_.front() != "-") {
        file_ = FlowFile::open(std::make_unique<InputStream>(paths_.front(), is_stopped_),
                               paths_.front(), 0, context_);
        ++opened_;
    }
}

FileSequence::FileSequence(const std::filesystem::path& path, CounterGroup& counters,
                           FrameChoice choice, bool is_quiet)
    : context_{.group = counters, .is_quiet = is_quiet} {
    auto stream = std::make_unique<InputStream>(path);
    stream->choose_frames(std::move(choice));
    file_ = FlowFile::open(std::move(stream), path, 0, context_);
}

void FileSequence::open_next() {
    const std::filesystem::path& path = paths_[opened_++];
    try {
        file_ = FlowFile::open(std::make_unique<InputStream>(path, is_stopped_), path,
                               paths_.size() == 1 ? 0 : opened_, context_);
    } catch (const Failure& failure) {
        ++context_.damaged;
        log::warning(failure.what());
    }
}

std::optional<collect::Datagram> FileSequence::next() {
    while (file_ || opened_ < paths_.size()) {
        if (!file_) {
            open_next();
        } else if (const std::optional<collect::Datagram> datagram = file_->next()) {
            time_ = datagram->time;
            is_connection_ = datagram->connection != 0;
            return datagram;
        } else {
            done_ += std::exchange(file_, nullptr)->position();
            if (std::exchange(is_connection_, false) && opened_ < paths_.size()) {
                return collect::Datagram{.connection = opened_,
                                         .has_sender = false,
                                         .ends_connection = true,
                                         .time = time_};
            }
        }
    }
    if (context_.frames) {
        context_.frames->expire(never);
    }
    return std::nullopt;
}

}  // namespace weir::drivers::file
