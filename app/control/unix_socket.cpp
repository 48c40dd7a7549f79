#include "app/control/unix_socket.hpp"

#include <fcntl.h>
#include <fmt/format.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>

#include <array>

namespace weir::app::control {
namespace {

Descriptor open_unix(const std::filesystem::path& path,
                     int (*attach)(int, const sockaddr*, socklen_t)) {
    sockaddr_un address{.sun_family = AF_UNIX};
    std::string name = path;
    Descriptor directory;
    if (name.size() >= sizeof address.sun_path && path.has_parent_path()) {
        directory = Descriptor(open(path.parent_path().c_str(), O_PATH | O_CLOEXEC));
        if (!directory.is_open()) {
            return Descriptor();
        }
        name = fmt::format("/proc/self/fd/{}/{}", directory.get(), path.filename().string());
    }
    if (name.size() >= sizeof address.sun_path) {
        errno = ENAMETOOLONG;
        return Descriptor();
    }
    name.copy(address.sun_path, name.size());

    Descriptor made(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    // On Linux, the file that `bind` makes takes the socket's own mode.
    if (!made.is_open() || fchmod(made.get(), S_IRUSR | S_IWUSR) != 0 ||
        attach(made.get(), reinterpret_cast<const sockaddr*>(&address), sizeof address) != 0) {
        return Descriptor();
    }
    return made;
}

}  // namespace

Descriptor connect_unix(const std::filesystem::path& path) {
    return open_unix(path, connect);
}

Descriptor bind_unix(const std::filesystem::path& path) {
    return open_unix(path, bind);
}

bool receive_some(const Descriptor& socket, std::string& octets) {
    std::array<char, 64 << 10> room;
    const ssize_t size = recv(socket.get(), room.data(), room.size(), 0);
    if (size > 0) {
        octets.append(room.data(), static_cast<std::size_t>(size));
    }
    return size > 0 || (size < 0 && (errno == EAGAIN || errno == EINTR));
}

}  // namespace weir::app::control
