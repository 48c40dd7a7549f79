#include "drivers/routes/mrt_file.hpp"

#include <fmt/format.h>

#include "core/text.hpp"
#include "drivers/file/input_stream.hpp"
#include "routes/mrt.hpp"

namespace weir::drivers {

std::shared_ptr<routes::Router> read_mrt(const routes::Settings& settings, routes::Rib& rib) {
    constexpr std::size_t one_read = 64 << 10;
    const auto fail = [&](std::string_view cause) {
        throw Failure(
            fmt::format("cannot read the routes in {}: {}", quote(settings.dump.string()), cause));
    };
    file::InputStream stream(settings.dump);
    const std::shared_ptr<routes::Router> router = rib.begin_dump(settings);
    routes::MrtReader reader(*router, rib.common.counters);
    std::vector<u8> buffer;
    for (std::size_t size = 1; size != 0;) {
        const std::size_t kept = buffer.size();
        buffer.resize(kept + one_read);
        size = stream.read(std::span(buffer).subspan(kept));
        buffer.resize(kept + size);
        Bytes rest = buffer;
        const auto lock = rib.visit();
        if (!reader.read(rest)) {
            fail("it is not an MRT file, or is damaged");
        }
        buffer.erase(buffer.begin(), buffer.end() - std::ssize(rest));
        rib.common.memory.collect();
    }
    if (!stream.damage().empty() || !buffer.empty() || stream.position() == 0) {
        fail(!stream.damage().empty() ? stream.damage()
             : buffer.empty()         ? "it is empty"
                                      : "it ends within a record");
    }
    return router;
}

}  // namespace weir::drivers
