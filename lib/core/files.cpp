#include "core/files.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>

#include "core/descriptor.hpp"
#include "core/error.hpp"
#include "core/file_witness.hpp"
#include "core/text.hpp"

namespace weir {

std::string read_file(const std::filesystem::path& path) {
    // A stream would take a failure to read for the end of the file.
    const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
    std::string content;
    std::array<char, 16 << 10> piece{};
    for (ssize_t size = 1; size != 0;) {
        size = file.is_open() ? read(file.get(), piece.data(), piece.size()) : -1;
        if (const int error = errno; size < 0 && (error != EINTR || !file.is_open())) {
            throw BadValue(
                fmt::format("cannot read {}: {}", quote(path.string()), error_text(error)));
        }
        content.append(piece.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0)));
    }
    FileWitness::show(as_bytes(content));
    return content;
}

std::vector<std::filesystem::path> list_directory(const std::filesystem::path& directory) {
    std::error_code error;
    std::vector<std::filesystem::path> all(std::filesystem::directory_iterator(directory, error),
                                           {});
    if (error && error != std::errc::no_such_file_or_directory &&
        error != std::errc::not_a_directory) {
        throw Failure(
            fmt::format("cannot read {}: {}", quote(directory.string()), error.message()));
    }
    std::ranges::sort(all);
    return all;
}

std::filesystem::path set_aside(const std::filesystem::path& path, std::string_view suffix) {
    const std::filesystem::path target = canonical(path);
    std::filesystem::path other = target;
    for (unsigned number = 1; exists(other); ++number) {
        other = fmt::format("{}{}.{}", target.string(), suffix, number);
    }
    std::error_code error;
    rename(target, other, error);
    if (error) {
        throw Failure(
            fmt::format("cannot move {} aside: {}", quote(path.string()), error.message()));
    }
    return other;
}

std::string version_of_file(const std::filesystem::path& path) {
    struct stat status{};
    return stat(path.c_str(), &status) != 0
               ? ""
               : fmt::format("{} {} {} {}.{}", status.st_dev, status.st_ino, status.st_size,
                             status.st_mtim.tv_sec, status.st_mtim.tv_nsec);
}

u64 device_of(const std::filesystem::path& path) {
    struct stat status{};
    return stat(path.c_str(), &status) == 0 ? status.st_dev : 0;
}

}  // namespace weir
