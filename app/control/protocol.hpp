// What `weir ctl` and a running Weir say to each other: one request, and then a reply in frames.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "core/types.hpp"

namespace weir::app::control {

struct Frame {
    enum class Kind : char {
        request = 'Q',
        result = 'R',  // for stdout
        note = 'N',    // for stderr, as are the next two
        failure = 'F',
        misuse = 'U',
        done = 'D',     // a reply ends with this, a failure or a misuse
        content = 'C',  // for a takeover, as are the next two
        item = 'I',
        descriptor = 'S',
    };

    Kind kind = Kind::done;
    std::string text;

    /// The kind, the length of the text in four octets, and the text.
    std::string encode() const;

    /// Takes a frame off the front of `octets`, if a whole one is there.
    static std::optional<Frame> take(std::string& octets);
};

inline constexpr std::size_t longest_request = 256 << 10;
inline constexpr u64 highest_tap_rate = 10'000;

struct Request {
    std::string command;
    bool json = false;
    std::string exporter;  // an address or a prefix, to list only its sessions

    // For routes.
    std::string address;
    std::string distinguisher;

    // For a tap.
    std::string filter;     // empty for all records
    std::string directory;  // that the filter's files are relative to
    std::string at;         // empty for all inputs
    u64 rate = 10;
    u64 count = 0;  // 0 for no end

    /// Fields of the form `name=value`, each ended by a NUL.
    std::string encode() const;

    /// Skips the fields of other versions. Throws `BadValue`.
    static Request decode(std::string_view text);
};

}  // namespace weir::app::control
