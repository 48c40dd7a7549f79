// Unix stream sockets by path, even one too long for a `sockaddr_un`. None of them blocks.
#pragma once

#include <filesystem>
#include <string>

#include "core/descriptor.hpp"

namespace weir::app::control {

// Each returns a closed descriptor, with errno set, if it fails.

Descriptor connect_unix(const std::filesystem::path& path);

/// The file gets the mode 0600. The socket does not listen yet.
Descriptor bind_unix(const std::filesystem::path& path);

/// Appends some of what has come, if anything has. False once the peer has no more to say.
bool receive_some(const Descriptor& socket, std::string& octets);

}  // namespace weir::app::control
