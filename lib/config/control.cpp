#include "config/control.hpp"

#include <grp.h>

#include <cerrno>
#include <limits>

#include "core/text.hpp"

namespace weir::config {
namespace {

u32 parse_unix_group(const Setting& setting) {
    if (setting.kind == Setting::Kind::number) {
        return static_cast<u32>(setting.integer(0, std::numeric_limits<u32>::max() - 1));
    }
    group entry{};
    group* found = nullptr;
    std::vector<char> room(4096);
    while (getgrnam_r(setting.string().c_str(), &entry, room.data(), room.size(), &found) ==
           ERANGE) {
        room.resize(2 * room.size());
    }
    if (found == nullptr) {
        setting.fail("there is no group " + quote(setting.string()) + " on this machine");
    }
    return entry.gr_gid;
}

}  // namespace

Control parse_control(const Setting& root) {
    Control control;
    const Setting* section = root.find("control");
    if (section == nullptr) {
        return control;
    }
    section->allow_only({"socket", "group"});
    if (const Setting* socket = section->find("socket")) {
        if (!std::filesystem::path(socket->string()).has_filename()) {
            socket->fail("'socket' must name a file, such as \"/run/weir/weir.sock\"");
        }
        control.socket = socket->resolve(socket->string());
    }
    if (const Setting* members = section->find("group")) {
        control.group = parse_unix_group(*members);
    }
    return control;
}

}  // namespace weir::config
