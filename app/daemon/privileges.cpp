#include "app/daemon/privileges.hpp"

#include <fmt/format.h>
#include <grp.h>
#include <linux/securebits.h>
#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <climits>
#include <ctime>

#include "core/log.hpp"
#include "core/text.hpp"
#include "runtime/reload/compiled_config.hpp"

namespace weir::app {
namespace {

void require_switched(int result, const config::Account& account) {
    if (result != 0) {
        throw Failure(
            fmt::format("cannot become the user {}: {}", quote(account.user), error_text(errno)));
    }
}

/// What does not exist yet will be made in the nearest directory that does.
void require_writable(std::filesystem::path path, const config::Account& account) {
    const std::filesystem::path wanted = path = absolute(path);
    std::error_code error;
    while (!exists(path, error) && !error && path.has_relative_path()) {
        path = path.parent_path();
    }
    if (access(path.c_str(), R_OK | W_OK | (is_directory(path, error) ? X_OK : 0)) != 0 &&
        errno == EACCES) {
        throw Failure(
            fmt::format("the user {} may not write to '{}'.\n"
                        "  Make that user the owner of the path and its contents, and let the user "
                        "enter the directories above it.",
                        quote(account.user), printable(wanted.string())));
    }
}

/// The directory of an archive's next file.
std::filesystem::path directory_in_use(const config::Output& output) {
    const std::time_t now = std::time(nullptr);
    std::tm parts{};
    static_cast<void>(gmtime_r(&now, &parts));
    std::array<char, PATH_MAX> name{};
    const std::size_t size =
        std::strftime(name.data(), name.size(), output.pattern.c_str(), &parts);
    return absolute(output.directory / std::string_view(name.data(), size)).parent_path();
}

/// An earlier run as root leaves directories that would fail only when records are due there.
void require_own_files(const config::Config& config, const config::Account& account) {
    if (config.state_dir) {
        require_writable(*config.state_dir, account);
    }
    for (const config::Output& output : config.outputs) {
        std::error_code ignored;
        if (output.archive.rotates()) {
            require_writable(directory_in_use(output), account);
        } else if (output.transport == config::Transport::file && !exists(output.path, ignored)) {
            require_writable(output.path, account);
        } else if (output.delivery.spool != 0 && config.state_dir) {
            const std::filesystem::path spool = *config.state_dir / "spool" / output.name;
            require_writable(spool, account);
            for (const auto& file : std::filesystem::directory_iterator(spool, ignored)) {
                require_writable(file, account);
            }
        }
    }
}

/// A key that only root can read may be just what the operator wants, so this is no failure.
void rehearse_reload(const std::filesystem::path& config_file, const config::Account& account) {
    try {
        if (std::error_code ignored; !is_other(std::filesystem::status(config_file, ignored))) {
            const runtime::CompiledConfig again(config_file);
        }
    } catch (const std::runtime_error& error) {
        log::warning(fmt::format("a reload would be refused, because it runs as the user {}: {}",
                                 quote(account.user), error.what()));
    }
}

}  // namespace

Privileges::Privileges(const config::Config& config, const std::filesystem::path& config_file) {
    if (!config.account) {
        return;
    }
    const config::Account& account = *config.account;
    // Each thread has this flag of its own, and new ones inherit it.
    require_switched(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), account);
    if (geteuid() == 0) {
        account_ = account;
        if (!config.ports.empty()) {
            // Memory that is mapped for a card later on counts against this, with all before it.
            const rlimit unlimited{.rlim_cur = RLIM_INFINITY, .rlim_max = RLIM_INFINITY};
            setrlimit(RLIMIT_MEMLOCK, &unlimited);
        }
        require_switched(initgroups(account.user.c_str(), account.gid), account);
        require_switched(setresgid(account.gid, account.gid, account.gid), account);
        act_as_user();
        log::info(fmt::format("opening files as the user {}", quote(account.user)));
        if (!config.is_replay()) {
            rehearse_reload(config_file, account);
        }
    } else if (geteuid() != account.uid || getegid() != account.gid) {
        throw Failure(fmt::format("only root can become the user {} with the group {}",
                                  quote(account.user), account.gid));
    }
    require_own_files(config, account);
}

void Privileges::act_as_root() const {
    if (account_) {
        setfsuid(0);  // only this call gives back the rights over files
        require_switched(setresuid(0, 0, 0), *account_);
    }
}

/// open(2) goes by the file system id, access(2) by the real one, and the rights over the network
/// by the effective one.
void Privileges::act_as_user() const {
    if (account_) {
        require_switched(setresuid(account_->uid, 0, 0), *account_);
        setfsuid(account_->uid);
    }
}

void Privileges::drop() {
    if (!account_) {
        return;
    }
    if ((prctl(PR_GET_SECUREBITS) & (SECBIT_KEEP_CAPS | SECBIT_NO_SETUID_FIXUP)) != 0) {
        throw Failure(
            "cannot drop root: the securebits of this process let it keep root's capabilities");
    }
    // The C library does this on every thread, and the kernel then clears their capabilities.
    require_switched(setresuid(account_->uid, account_->uid, account_->uid), *account_);
    log::info(
        fmt::format("dropped root privileges, and now runs as the user {}", quote(account_->user)));
    account_.reset();
}

}  // namespace weir::app
