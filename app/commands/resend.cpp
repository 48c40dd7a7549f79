// A replay without records sends what its output's spool holds, and lasts until that is confirmed.
#include <fmt/format.h>

#include <fstream>

#include "app/commands/commands.hpp"
#include "app/commands/temporary_folder.hpp"
#include "core/error.hpp"
#include "core/text.hpp"
#include "deliver/spool.hpp"
#include "ipfix/wire.hpp"

namespace weir::app {
namespace {

std::string as_setting(std::string_view text) {
    std::string quoted = "\"";
    for (const char letter : text) {
        quoted += fmt::format("\\x{:02x}", static_cast<u8>(letter));
    }
    return quoted + '"';
}

}  // namespace

int resend(const ResendOptions& options) {
    if (!deliver::Spool::has_files(options.spool)) {
        throw Failure(quote(options.spool) +
                      " holds no spool files; name an output's folder in state_dir/spool");
    }
    if (deliver::Spool::is_in_use(options.spool)) {
        throw Failure(fmt::format("a running Weir is using the spool {}", quote(options.spool)));
    }
    const TemporaryFolder temporary("resend");
    const std::filesystem::path& folder = temporary.path();
    create_directory(folder / "spool");
    create_directory_symlink(std::filesystem::absolute(options.spool), folder / "spool/out");

    std::array<u8, ipfix::header_size> empty_message{};
    store16(empty_message.data(), ipfix::version);
    store16(&empty_message[2], ipfix::header_size);
    std::ofstream(folder / "empty.ipfix") << as_text(empty_message);
    std::ofstream(folder / "resend.conf") << fmt::format(
        R"(state_dir = "."; inputs = ( {{ name = "none"; url = "file:empty.ipfix"; }} );
           outputs = ( {{ name = "out"; url = {}; format = {}; reconnect = "5s"; }} );
           pipelines = ( {{ name = "resend"; from = "none"; to = "out"; }} );)",
        as_setting(options.url), as_setting(options.format));

    const int status = run({.config = folder / "resend.conf"});
    if (deliver::Spool::has_files(options.spool)) {
        throw Failure(
            fmt::format("not all of the spool was sent; the URL must be that of a "
                        "collector on TCP or SCTP, or of a Kafka topic"));
    }
    return status;
}

}  // namespace weir::app
