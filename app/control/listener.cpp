#include "app/control/listener.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>

#include <thread>

#include "app/control/places.hpp"
#include "app/control/unix_socket.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::app::control {
namespace {

[[noreturn]] void refuse_socket(const std::filesystem::path& path, std::string_view cause) {
    throw Failure(
        fmt::format("cannot make the control socket {}: {}", quote(path.string()), cause));
}

/// Between `bind` and `listen` a socket looks stale, so instances take turns. Anybody who can read
/// the directory can lock it, and so the wait is short.
Descriptor lock_directory(const std::filesystem::path& path) {
    Descriptor directory(open(path.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
    const Millis deadline = steady_millis() + (2 * second);
    while (flock(directory.get(), LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK &&
           steady_millis() < deadline) {
        std::this_thread::sleep_for(std::chrono::milliseconds(5));
    }
    return directory;
}

/// Removes a socket that nobody listens on. False if somebody may.
bool vacate(const std::filesystem::path& path) {
    struct stat status{};
    if (lstat(path.c_str(), &status) != 0) {
        return true;
    }
    if (!S_ISSOCK(status.st_mode)) {
        refuse_socket(path, "a file of that name exists, and is not a socket");
    }
    if (connect_unix(path).is_open() || (errno != ECONNREFUSED && errno != ENOENT)) {
        return false;
    }
    if (unlink(path.c_str()) != 0 && errno != ENOENT) {
        refuse_socket(path, error_text(errno));
    }
    return true;
}

}  // namespace

Listener::Listener(const config::Config& config) : group_(config.control.group) {
    if (config.control.socket.empty()) {
        if (!config.is_replay()) {
            take_default_place();
        }
        return;
    }
    const std::filesystem::path path = absolute(config.control.socket);
    std::error_code told_by_bind;
    create_directories(path.parent_path(), told_by_bind);
    const Descriptor lock = lock_directory(path.parent_path());
    if (!claim(path)) {
        refuse_socket(path, "it is in use, or belongs to another user");
    }
}

Listener::Listener(Descriptor socket, std::filesystem::path path)
    : socket_(std::move(socket)), path_(std::move(path)), is_owner_(false) {
    struct stat status{};
    lstat(path_.c_str(), &status);
    inode_ = status.st_ino;
}

/// After root is given up this may fail. The next run then replaces the file.
Listener::~Listener() {
    if (struct stat status{}; is_owner_ && socket_.is_open() &&
                              lstat(path_.c_str(), &status) == 0 && status.st_ino == inode_) {
        unlink(path_.c_str());
    }
}

void Listener::take_default_place() {
    std::string trouble;
    for (const Place& place : default_places()) {
        try {
            const std::vector<std::filesystem::path> paths = place.sockets();
            if (mkdir(place.directory.c_str(), place.is_private ? 0700 : 0755) != 0 &&
                errno != EEXIST) {
                refuse_socket(paths.front(), error_text(errno));
            }
            if (!place.is_trusted()) {
                refuse_socket(
                    paths.front(),
                    "its directory must belong to this user, and be writable by no other");
            }
            const Descriptor lock = lock_directory(place.directory);
            if (std::ranges::none_of(paths, [this](const auto& path) { return claim(path); })) {
                refuse_socket(paths.front(), "too many instances are running");
            }
            if (path_ != paths.front()) {
                log::info(fmt::format("{} is taken, so this instance's control socket is {}",
                                      quote(paths.front().string()), quote(path_.string())));
            }
            return;
        } catch (const Failure& failure) {
            trouble = trouble.empty() ? failure.what() : trouble;
        }
    }
    log::warning(trouble +
                 "; 'weir ctl' cannot reach this instance unless 'control.socket' is set");
}

bool Listener::claim(const std::filesystem::path& path) {
    if (!vacate(path)) {
        return false;
    }
    Descriptor bound = bind_unix(path);
    if (!bound.is_open()) {
        refuse_socket(path, error_text(errno));
    }
    const auto require = [&](int result, std::string_view context) {
        if (result != 0) {
            const std::string cause = std::string(context) + error_text(errno);
            unlink(path.c_str());
            refuse_socket(path, cause);
        }
    };
    if (group_) {
        constexpr auto same_owner = static_cast<uid_t>(-1);
        require(lchown(path.c_str(), same_owner, *group_), "it cannot be given to its group: ");
        require(fchmodat(AT_FDCWD, path.c_str(), 0660, AT_SYMLINK_NOFOLLOW), "");
    }
    struct stat status{};
    require(lstat(path.c_str(), &status), "");
    require(listen(bound.get(), SOMAXCONN), "");
    socket_ = std::move(bound);
    path_ = path;
    inode_ = status.st_ino;
    return true;
}

}  // namespace weir::app::control
