#include "app/control/places.hpp"

#include <fmt/format.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdlib>
#include <string_view>

namespace weir::app::control {
namespace {

/// Empty unless the variable is an absolute path. Of a list, as systemd gives, it is the first.
std::filesystem::path directory_in(const char* variable) {
    const char* value = secure_getenv(variable);
    const std::string_view list = value == nullptr || *value != '/' ? "" : value;
    return list.substr(0, list.find(':'));
}

}  // namespace

bool Place::is_trusted() const {
    struct stat status{};
    if (!is_private) {
        return stat(directory.c_str(), &status) == 0 && S_ISDIR(status.st_mode);
    }
    return lstat(directory.c_str(), &status) == 0 && S_ISDIR(status.st_mode) &&
           status.st_uid == geteuid() && (status.st_mode & (S_IWGRP | S_IWOTH)) == 0;
}

std::vector<std::filesystem::path> Place::sockets() const {
    constexpr unsigned most_instances = 64;
    std::vector<std::filesystem::path> paths{directory / "weir.sock"};
    for (unsigned number = 2; number <= most_instances; ++number) {
        paths.push_back(directory / fmt::format("weir-{}.sock", number));
    }
    return paths;
}

std::vector<Place> default_places() {
    if (const std::filesystem::path given = directory_in("RUNTIME_DIRECTORY"); !given.empty()) {
        return {{.directory = given}};
    }
    std::vector<Place> places;
    if (const std::filesystem::path session = directory_in("XDG_RUNTIME_DIR"); !session.empty()) {
        places.push_back({.directory = session / "weir", .is_private = true});
    }
    places.push_back({.directory = fmt::format("/tmp/weir-{}", geteuid()), .is_private = true});

    const Place system{.directory = "/run/weir"};
    const bool is_ours = geteuid() == 0 || access(system.directory.c_str(), W_OK) == 0;
    places.insert(is_ours ? places.begin() : places.end(), system);
    return places;
}

}  // namespace weir::app::control
