#include "core/files.hpp"

#include <fmt/format.h>

#include <cerrno>
#include <fstream>
#include <sstream>

#include "core/error.hpp"
#include "core/file_witness.hpp"
#include "core/text.hpp"

namespace weir {

std::string read_file(const std::filesystem::path& path) {
    const std::ifstream file(path, std::ios::binary);
    if (!file || is_directory(path)) {
        throw BadValue(fmt::format("cannot read {}: {}", quote(path.string()),
                                   error_text(file ? EISDIR : errno)));
    }
    std::ostringstream content;
    content << file.rdbuf();
    FileWitness::show(as_bytes(content.view()));
    return std::move(content).str();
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

}  // namespace weir
