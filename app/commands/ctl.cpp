#include "app/commands/commands.hpp"
#include "app/control/client.hpp"
#include "core/error.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::app {
namespace {

std::string printable_lines(std::string_view text) {
    std::string lines;
    for (const std::string_view line : split(text, '\n')) {
        lines += (lines.empty() ? "" : "\n") + printable(line);
    }
    return lines;
}

}  // namespace

int ctl(const CtlOptions& options) {
    control::Request asked = options.request;
    const bool is_tap = asked.command == "tap";
    std::error_code has_none;
    asked.directory = std::filesystem::current_path(has_none);
    control::Client client(options.socket.empty() ? control::find_socket(options.config)
                                                  : std::filesystem::path(options.socket),
                           asked);
    if (is_tap) {
        client.end_on_interrupt();
    }
    // A reload may have patterns to compile, and outputs to flush.
    const Millis patience =
        is_tap || asked.command == "reload" || asked.command == "upgrade" ? never : minute;
    for (;;) {
        using enum control::Frame::Kind;
        const control::Frame frame = client.next(patience);
        switch (frame.kind) {
        case result:
            print(frame.text);
            break;
        case note:
            log::info(printable_lines(frame.text));
            break;
        case done:
            return 0;
        case misuse:
            throw ConfigError(printable_lines(frame.text));
        case failure:
            throw Failure(printable_lines(frame.text));
        default:
            throw Failure("the socket answered, but not as the control socket of a Weir does");
        }
    }
}

}  // namespace weir::app
