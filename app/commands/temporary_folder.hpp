#pragma once

#include <fmt/format.h>

#include <cstdlib>
#include <filesystem>

#include "core/error.hpp"
#include "core/text.hpp"

namespace weir::app {

/// It is removed in the end, with all that it holds.
class TemporaryFolder : Pinned {
public:
    /// Throws `Failure`.
    explicit TemporaryFolder(std::string_view command) {
        std::string name =
            std::filesystem::temp_directory_path() / fmt::format("weir-{}-XXXXXX", command);
        if (mkdtemp(name.data()) == nullptr) {
            throw Failure(fmt::format("cannot make {}: {}", quote(name), error_text(errno)));
        }
        path_ = name;
    }

    ~TemporaryFolder() {
        std::error_code ignored;
        remove_all(path_, ignored);
    }

    const std::filesystem::path& path() const { return path_; }

private:
    std::filesystem::path path_;
};

}  // namespace weir::app
