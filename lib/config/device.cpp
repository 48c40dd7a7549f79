#include "config/device.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <vector>

#include "core/text.hpp"

namespace weir::config {
namespace {

/// In the one form under which DPDK names its device.
std::optional<std::string> pci_address(std::string address) {
    const bool dotted = address.size() > 2 && address[address.size() - 2] == '.';
    std::ranges::replace(address, '.', ':');
    std::vector<u64> numbers;
    for (const std::string_view part : split(address, ':')) {
        numbers.push_back(parse_unsigned(fmt::format("0x{}", part)).value_or(never));
    }
    if (numbers.size() == 3) {
        numbers.insert(numbers.begin(), 0);
    }
    if (!dotted || numbers.size() != 4 || numbers[0] > 0xFFFFFFFF || numbers[1] > 0xFF ||
        numbers[2] > 0x1F || numbers[3] > 7) {
        return std::nullopt;
    }
    return fmt::format("{:04x}:{:02x}:{:02x}.{:x}", numbers[0], numbers[1], numbers[2], numbers[3]);
}

}  // namespace

Device Device::parse(const Setting& setting) {
    const std::string& text = setting.string();
    const std::string label = text.substr(0, text.find(','));
    const std::string given = label.substr(0, label.find('#'));
    const std::optional<std::string> name = given.starts_with("net_") ? given : pci_address(given);
    if (!name) {
        setting.fail(fmt::format(
            "{} is neither a PCI address, such as 0000:3b:00.0, nor a virtual device, such as "
            "net_af_packet0,iface=eth1",
            quote(text)));
    }
    constexpr u64 most_ports = 1024;
    const u64 port =
        given == label ? 0 : parse_unsigned(label.substr(given.size() + 1)).value_or(most_ports);
    if (port >= most_ports) {
        setting.fail(fmt::format("in {}, '#' must be followed by the number of a port, from 0 on",
                                 quote(text)));
    }
    return {.devargs = *name + text.substr(label.size()), .port = static_cast<u16>(port)};
}

std::string Device::label() const {
    return port == 0 ? name() : fmt::format("{}#{}", name(), port);
}

std::optional<std::string> Device::argument(std::string_view key) const {
    const std::string opening = fmt::format(",{}=", key);
    const std::size_t found = devargs.find(opening);
    if (found == std::string::npos) {
        return std::nullopt;
    }
    // A comma in brackets belongs to a list, as in "representor=[0,2]".
    const std::size_t begin = found + opening.size();
    std::size_t end = begin;
    for (int depth = 0; end < devargs.size() && (depth > 0 || devargs[end] != ','); ++end) {
        depth += devargs[end] == '[' ? 1 : devargs[end] == ']' ? -1 : 0;
    }
    return devargs.substr(begin, end - begin);
}

}  // namespace weir::config
