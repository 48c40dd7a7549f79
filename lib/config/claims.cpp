#include "config/claims.hpp"

#include <fmt/format.h>
#include <sys/stat.h>

#include <map>

#include "core/text.hpp"

namespace weir::config {
namespace {

/// A file goes by its path and, once it exists, by its inode. A device such as /dev/null can be
/// shared, and so has no name.
std::vector<std::string> identities_of(const std::filesystem::path& path) {
    std::error_code error;
    const std::filesystem::path real = weakly_canonical(absolute(path), error);
    std::vector<std::string> names{"file " + (error ? path : real).string()};
    if (struct stat file{}; stat(path.c_str(), &file) == 0) {
        if (S_ISCHR(file.st_mode)) {
            return {};
        }
        names.push_back(fmt::format("inode {} {}", file.st_dev, file.st_ino));
    }
    return names;
}

}  // namespace

std::vector<std::string> claims_of(const Output& output) {
    if (output.transport == Transport::file && !output.archive.rotates()) {
        return identities_of(output.path);
    }
    std::vector<std::string> claims;
    if (output.has_spool()) {
        claims.push_back("spool " + output.name);
    }
    if (output.transport == Transport::socket && output.source.port != 0) {
        claims.push_back(fmt::format("port {}", output.source.port));
    }
    return claims;
}

void refuse_shared_files(const Config& config, std::span<const std::filesystem::path> tables) {
    std::map<std::string, std::string> users;  // by the identities of their files
    const auto note = [&](const std::filesystem::path& path, const std::string& what) {
        for (const std::string& identity : identities_of(path)) {
            users.emplace(identity, what);
        }
    };
    for (const std::filesystem::path& table : tables) {
        note(table, "the table of customers");
    }
    for (const Input& input : config.inputs) {
        if (input.transport == Transport::file) {
            note(input.path, "the file of " + quote(input.name));
        }
    }
    for (const Output& output : config.outputs) {
        if (output.transport != Transport::file) {
            continue;
        }
        for (const std::string& identity : identities_of(output.path)) {
            const auto [user, is_new] =
                users.emplace(identity, "the file of " + quote(output.name));
            if (!is_new) {
                throw ConfigError(output.where, "this output would overwrite " + user->second);
            }
        }
    }
}

}  // namespace weir::config
