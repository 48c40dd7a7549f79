#include "drivers/file/unfinished_files.hpp"

#include <absl/cleanup/cleanup.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <glob.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include <algorithm>

#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/file/compression.hpp"
#include "drivers/file/output_file.hpp"
#include "ipfix/wire.hpp"

namespace weir::drivers::file {
namespace {

/// It matches the archive's files of any time and number.
std::string glob_of_parts(const config::Output& output) {
    std::string pattern;
    const auto add = [&](char letter) {
        pattern += std::string_view("*?[\\").find(letter) == std::string_view::npos ? "" : "\\";
        pattern += letter;
    };
    if (!output.pattern.starts_with('/') && !output.directory.empty()) {
        std::ranges::for_each(output.directory.string() + '/', add);
    }
    for (std::size_t at = 0; at < output.pattern.size(); ++at) {
        const bool is_escape = output.pattern[at] == '%';
        at += is_escape ? 1 : 0;
        if (!is_escape || output.pattern[at] == '%') {
            add(output.pattern[at]);
        } else {
            pattern += '*';
        }
    }
    const std::size_t name = pattern.rfind('/') + 1;
    pattern.insert(std::min(pattern.find('.', name + 1), pattern.size()), "*");
    return pattern + OutputFile::unfinished_suffix;
}

/// How much of a file is whole, if what follows is only the start of something, or the zeros that a
/// loss of power leaves. Otherwise it is damaged, and good records may lie beyond.
using WholePart = std::optional<std::size_t>;

WholePart unless_damaged(Bytes content, std::size_t end) {
    return std::ranges::all_of(content.subspan(end), [](u8 octet) { return octet == 0; })
               ? WholePart(end)
               : std::nullopt;
}

WholePart whole_messages(Bytes content) {
    std::size_t end = 0;
    while (content.size() - end >= ipfix::header_size) {
        const std::size_t length = load16(&content[end + 2]);
        if (load16(&content[end]) != ipfix::version || length < ipfix::header_size) {
            return unless_damaged(content, end);
        }
        if (length > content.size() - end) {
            break;
        }
        end += length;
    }
    return end;
}

/// A frame without content is the index of the next, and so goes with that.
WholePart whole_frames(config::Compression method, Bytes content) {
    const std::unique_ptr<Decompressor> decompressor = Decompressor::make(method);
    std::vector<u8> room(1 << 20);
    std::size_t end = 0;
    bool has_content = false;
    for (Bytes rest = content;;) {
        Bytes in = rest.first(std::min(rest.size(), room.size()));
        std::span<u8> out = room;
        const std::size_t offered = in.size();
        if (!decompressor->advance(in, out)) {
            return unless_damaged(content, end);
        }
        if (in.size() == offered && out.size() == room.size()) {
            return end;
        }
        rest = rest.subspan(offered - in.size());
        has_content |= out.size() != room.size();
        if (decompressor->is_between_frames && std::exchange(has_content, false)) {
            end = content.size() - rest.size();
        }
    }
}

WholePart whole_part(const config::Output& output, Bytes content) {
    if (output.archive.compression != config::Compression::none) {
        return whole_frames(output.archive.compression, content);
    }
    if (!exporting::is_text(output.settings.format)) {
        return whole_messages(content);
    }
    return content.empty() || content.front() == 0 ||
                   compression_of(content) != config::Compression::none
               ? 0
               : as_text(content).rfind('\n') + 1;
}

/// False if it is none of this run's business. Throws `Failure`.
bool finish(const config::Output& output, const std::filesystem::path& path, Millis began) {
    Descriptor file(open(path.c_str(), O_RDWR | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
    struct stat status{};
    if (fstat(file.get(), &status) != 0) {
        throw Failure("it cannot be opened");
    }
    const auto written =
        static_cast<Millis>((status.st_mtim.tv_sec * 1000) + (status.st_mtim.tv_nsec / 1'000'000));
    if (!S_ISREG(status.st_mode) || written >= began || flock(file.get(), LOCK_EX | LOCK_NB) != 0) {
        return false;
    }
    const auto size = static_cast<std::size_t>(status.st_size);
    std::size_t whole = 0;
    if (void* const content = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, file.get(), 0);
        content != MAP_FAILED) {
        whole = whole_part(output, {static_cast<const u8*>(content), size}).value_or(0);
        munmap(content, size);
    }
    if (size != 0 && whole == 0) {
        throw Failure("it is damaged, or has another format than the output");
    }
    OutputFile::take_up(path, std::move(file), whole).finish();
    log::warning(fmt::format(
        "finished the archive file {}, which an earlier run left incomplete{}",
        quote(path.string()),
        whole == size ? "" : fmt::format(", without its last {} octets", size - whole)));
    return true;
}

}  // namespace

Unfinished finish_leftovers(const config::Output& output, Millis began) {
    glob_t found{};
    const absl::Cleanup free_names = [&] { globfree(&found); };
    glob(glob_of_parts(output).c_str(), 0, nullptr, &found);  // NOLINT(concurrency-mt-unsafe)
    Unfinished count;
    for (const char* const path : std::span(found.gl_pathv, found.gl_pathc)) {
        try {
            count.finished += finish(output, path, began) ? 1 : 0;
        } catch (const Failure& failure) {
            ++count.stranded;
            log::warning(
                fmt::format("cannot finish {0}, which an earlier run left incomplete: {1}. 'weir "
                            "dump {0}' prints what can be read of it; then remove it.",
                            quote(path), failure.what()));
        }
    }
    return count;
}

}  // namespace weir::drivers::file
