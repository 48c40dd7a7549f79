#include "drivers/file/output_file.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <sys/stat.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <climits>
#include <ctime>
#include <string>
#include <string_view>

#include "core/files.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::drivers::file {
namespace {

using std::filesystem::path;

std::atomic<bool> is_standard_output_taken = false;

path name_for(const config::Output& output, Millis time) {
    const auto seconds = static_cast<std::time_t>(time / second);
    std::tm parts{};
    static_cast<void>(gmtime_r(&seconds, &parts));
    std::array<char, PATH_MAX> name{};
    // strftime would take %s for local time.
    std::string pattern = output.pattern;
    for (std::size_t at = 0; (at = pattern.find('%', at)) != std::string::npos; at += 2) {
        if (pattern.compare(at, 2, "%s") == 0) {
            pattern.replace(at, 2, fmt::format("{:02}", seconds));
        }
    }
    return output.directory / std::string_view(name.data(), std::strftime(name.data(), name.size(),
                                                                          pattern.c_str(), &parts));
}

/// '_' sorts after '.', so the numbered ones come after the first.
path numbered(const path& first, unsigned number) {
    std::string name = first.filename().string();
    name.insert(std::min(name.find('.', 1), name.size()),
                number == 0 ? "" : fmt::format("_{:04}", number));
    return first.parent_path() / name;
}

/// Takes what it has written off `rest`. False, with errno set, if that is not all.
bool write_some(int file, Gather& rest) {
    for (Gather::Vectors room; !rest.empty();) {
        const std::span<iovec> vectors = rest.describe(room);
        if (const ssize_t size = writev(file, vectors.data(), static_cast<int>(vectors.size()));
            size >= 0) {
            rest.advance(static_cast<std::size_t>(size));
        } else if (errno != EINTR) {
            return false;
        }
    }
    return true;
}

}  // namespace

void OutputFile::fail() const {
    throw Failure(fmt::format("cannot write {}: {}", quote(path_.string()), error_text(errno)));
}

OutputFile OutputFile::open(const path& name, Existing existing) {
    if (std::error_code ignored; existing == Existing::set_aside &&
                                 is_regular_file(name, ignored) && file_size(name, ignored) != 0) {
        log::info(fmt::format("moved the existing {} to {}", quote(name.string()),
                              quote(set_aside(name, "").string())));
    }
    OutputFile file(
        name, Descriptor(::open(name.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666)));
    if (!file.file_.is_open()) {
        file.fail();
    }
    struct stat status{};
    fstat(file.descriptor(), &status);
    file.is_on_disk_ = S_ISREG(status.st_mode) || S_ISBLK(status.st_mode);
    if (!file.is_on_disk_) {
        fcntl(file.descriptor(), F_SETFL, O_NONBLOCK);
    }
    return file;
}

OutputFile OutputFile::standard_output() {
    is_standard_output_taken = true;
    OutputFile file("standard output", Descriptor(fcntl(STDOUT_FILENO, F_DUPFD_CLOEXEC, 0)));
    struct stat status{};
    if (fstat(file.descriptor(), &status) != 0) {
        file.fail();
    }
    if (S_ISREG(status.st_mode) || S_ISBLK(status.st_mode)) {
        const bool appends = (fcntl(file.descriptor(), F_GETFL) & O_APPEND) != 0;
        file.start_ = static_cast<u64>(lseek(file.descriptor(), 0, appends ? SEEK_END : SEEK_CUR));
    } else if (Descriptor own(
                   ::open("/proc/self/fd/1", O_WRONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC));
               own.is_open()) {
        // Other processes share the flags of the inherited one. What cannot be opened anew, such
        // as a socket, therefore blocks like a disk.
        file.file_ = std::move(own);
        file.is_on_disk_ = false;
    }
    return file;
}

bool OutputFile::has_taken_standard_output() {
    return is_standard_output_taken;
}

path OutputFile::check_archive(const config::Output& output) {
    path root =
        (output.directory / output.pattern.substr(0, output.pattern.find('%'))).parent_path() / ".";
    std::error_code error;
    create_directories(root, error);
    if (access(root.c_str(), W_OK | X_OK) != 0) {
        throw Failure(fmt::format("cannot write in {}: {}", quote(root.parent_path().string()),
                                  error ? error.message() : error_text(errno)));
    }
    return root;
}

OutputFile OutputFile::begin(const config::Output& output, Millis time) {
    const path first = name_for(output, time);
    std::error_code ignored;
    create_directories(first.parent_path(), ignored);
    for (unsigned number = 0;; ++number) {
        const path name = numbered(first, number);
        if (exists(symlink_status(name, ignored))) {
            continue;
        }
        const path temporary = name.string() + unfinished_suffix;
        OutputFile file(temporary, Descriptor());
        file.final_path_ = name;
        file.file_ =
            Descriptor(::open(temporary.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666));
        if (file.file_.is_open()) {
            flock(file.descriptor(),
                  LOCK_EX | LOCK_NB);  // tells other Weirs that it is no leftover
            return file;
        }
        if (errno != EEXIST) {
            file.fail();
        }
    }
}

OutputFile OutputFile::take_up(const path& path, Descriptor file, u64 size) {
    OutputFile taken(path, std::move(file));
    taken.final_path_ = path.parent_path() / path.stem();
    taken.size_ = size;
    if (ftruncate(taken.descriptor(), static_cast<off_t>(size)) != 0) {
        taken.fail();
    }
    return taken;
}

void OutputFile::append(Gather& rest) {
    if (lasting_error_ == 0) {
        Gather left = rest;
        const bool is_sound = write_some(file_.get(), left) || (errno == EAGAIN && !is_on_disk_);
        if (is_sound || !is_on_disk_) {
            size_ += rest.size() - left.size();
            rest = left;
        }
        if (is_sound) {
            return;
        }
    }
    const int error = lasting_error_ != 0 ? lasting_error_ : errno;
    const auto size = static_cast<off_t>(start_ + size_);
    lasting_error_ = lasting_error_ != 0 || ftruncate(file_.get(), size) != 0 ||
                             lseek(file_.get(), size, SEEK_SET) != size
                         ? error
                         : 0;
    errno = error;
    fail();
}

void OutputFile::finish() {
    const bool is_archived = !final_path_.empty();
    if ((is_archived && fdatasync(file_.get()) != 0) || !file_.close()) {
        fail();
    }
    if (is_archived && is_empty()) {
        unlink(path_.c_str());
        return;
    }
    for (unsigned number = 0; is_archived; ++number) {
        const path name = numbered(final_path_, number);
        if (renameat2(AT_FDCWD, path_.c_str(), AT_FDCWD, name.c_str(), RENAME_NOREPLACE) == 0) {
            return;
        }
        // Some file systems, such as NFS, lack that flag.
        if (errno == EINVAL && link(path_.c_str(), name.c_str()) == 0) {
            unlink(path_.c_str());
            return;
        }
        if (errno != EEXIST) {
            fail();
        }
    }
}

}  // namespace weir::drivers::file
