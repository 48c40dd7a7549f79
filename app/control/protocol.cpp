#include "app/control/protocol.hpp"

#include <fmt/format.h>

#include <array>
#include <map>

#include "core/endian.hpp"
#include "core/error.hpp"
#include "core/text.hpp"

namespace weir::app::control {
namespace {

constexpr std::size_t frame_head = 5;

}  // namespace

std::string Frame::encode() const {
    std::array<u8, frame_head> head{static_cast<u8>(kind)};
    store32(&head[1], static_cast<u32>(text.size()));
    return std::string(as_text(head)) + text;
}

std::optional<Frame> Frame::take(std::string& octets) {
    if (octets.size() < frame_head) {
        return std::nullopt;
    }
    const std::size_t length = load32(&as_bytes(octets)[1]);
    if (octets.size() - frame_head < length) {
        return std::nullopt;
    }
    Frame frame{.kind = static_cast<Kind>(octets[0]), .text = octets.substr(frame_head, length)};
    octets.erase(0, frame_head + length);
    return frame;
}

std::string Request::encode() const {
    std::string text;
    const auto add = [&](std::string_view name, const auto& value) {
        text += fmt::format("{}={}", name, value) + '\0';
    };
    add("command", command);
    add("json", json);
    add("exporter", exporter);
    add("address", address);
    add("distinguisher", distinguisher);
    add("filter", filter);
    add("directory", directory);
    add("at", at);
    add("rate", rate);
    add("count", count);
    return text;
}

Request Request::decode(std::string_view text) {
    std::map<std::string_view, std::string> fields;
    for (const std::string_view field : split(text, '\0')) {
        if (const std::size_t equals = field.find('='); equals != std::string_view::npos) {
            fields[field.substr(0, equals)] = field.substr(equals + 1);
        }
    }
    const auto number = [&](std::string_view name, u64 otherwise, u64 least, u64 most) {
        const std::optional<u64> value =
            fields.contains(name) ? parse_unsigned(fields[name]) : otherwise;
        if (!value || *value < least || *value > most) {
            throw BadValue(fmt::format("the {} must be from {} to {}", name, least, most));
        }
        return *value;
    };
    return {.command = fields["command"],
            .json = fields["json"] == "true",
            .exporter = fields["exporter"],
            .address = fields["address"],
            .distinguisher = fields["distinguisher"],
            .filter = fields["filter"],
            .directory = fields["directory"],
            .at = fields["at"],
            .rate = number("rate", Request().rate, 1, highest_tap_rate),
            .count = number("count", 0, 0, ~u64{0})};
}

}  // namespace weir::app::control
