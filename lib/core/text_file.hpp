// The one place that reads a text file, however its author's editor saved it.
#pragma once

#include <filesystem>
#include <functional>
#include <string>
#include <string_view>

namespace weir {

/// The file with plain newlines and no byte-order marks. UTF-16 becomes UTF-8; text in a code page
/// stays as it is, since it does no harm in comments. Throws `BadValue`.
std::string read_text_file(const std::filesystem::path& path);

/// For text of a file that gets a meaning: which code page it is in cannot be told.
/// Throws `BadValue`.
void require_utf8(std::string_view text);

/// Visits each trimmed line that is neither blank nor starts with '#'. A `BadValue` from `visit`
/// becomes a `ConfigError` with the file and line.
void for_each_entry(const std::filesystem::path& path,
                    const std::function<void(std::string_view entry, unsigned line)>& visit);
/// The same for a file that has been read.
void for_each_entry(const std::filesystem::path& path, std::string_view text,
                    const std::function<void(std::string_view entry, unsigned line)>& visit);

}  // namespace weir
