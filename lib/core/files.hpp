#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "core/types.hpp"

namespace weir {

/// Throws `BadValue`.
std::string read_file(const std::filesystem::path& path);

/// Its entries, sorted. None if there is no such directory. Throws `Failure` if it cannot be read.
std::vector<std::filesystem::path> list_directory(const std::filesystem::path& directory);

/// Renames a file to its name with `suffix` and the first free number, and returns the new name.
/// Throws `Failure`.
std::filesystem::path set_aside(const std::filesystem::path& path, std::string_view suffix);

/// Differs when the file has been replaced or written to. It is empty if there is no such file.
std::string version_of_file(const std::filesystem::path& path);

/// The number of the file system that holds a file or directory, or 0 if there is no such file.
u64 device_of(const std::filesystem::path& path);

}  // namespace weir
