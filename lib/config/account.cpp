#include <fmt/format.h>
#include <grp.h>
#include <pwd.h>

#include <cerrno>

#include "config/sections.hpp"
#include "core/text.hpp"

namespace weir::config {
namespace {

/// The entry's strings are gone afterwards; its numbers hold.
template <class Entry>
Entry look_up_entry(const Setting& setting,
                    int (*look_up)(const char*, Entry*, char*, std::size_t, Entry**)) {
    Entry entry{};
    Entry* found = nullptr;
    int error = ERANGE;
    for (std::vector<char> room(1024); error == ERANGE; room.resize(2 * room.size())) {
        error = look_up(setting.string().c_str(), &entry, room.data(), room.size(), &found);
    }
    if (found == nullptr) {
        setting.fail(fmt::format("there is no {} {} on this machine{}", setting.name,
                                 quote(setting.value), error == 0 ? "" : ": " + error_text(error)));
    }
    return entry;
}

}  // namespace

std::optional<Account> parse_account(const Setting& root) {
    const Setting* user = root.find("user");
    const Setting* group = root.find("group");
    if (user == nullptr) {
        if (group != nullptr) {
            group->fail("'group' needs a 'user'");
        }
        return std::nullopt;
    }
    const passwd entry = look_up_entry(*user, getpwnam_r);
    if (entry.pw_uid == 0) {
        user->fail(quote(user->value) + " is root; to stay root, leave 'user' out");
    }
    return Account{
        .user = user->value,
        .uid = entry.pw_uid,
        .gid = group == nullptr ? entry.pw_gid : look_up_entry(*group, getgrnam_r).gr_gid};
}

}  // namespace weir::config
