#include "drivers/file/file_clock.hpp"

#include <algorithm>
#include <array>

#include "export/template_map.hpp"
#include "ipfix/wire.hpp"

namespace weir::drivers::file {
namespace {

/// Whether it is the message that ends an archive of Weir's.
bool is_time_window(Bytes message) {
    constexpr std::size_t id_at = ipfix::header_size + ipfix::set_header_size;
    return ipfix::Header::load(message.data()).domain == 0 &&
           ipfix::message_length(message) >= id_at + 2 &&
           load16(&message[ipfix::header_size]) == ipfix::options_template_set &&
           load16(&message[id_at]) == exporting::TemplateMap::void_id;
}

/// The median Export Time of the first `Votes` messages, but not beyond the end of their archive.
template <std::size_t Votes>
u32 agreed_time(Bytes ahead) {
    std::array<u32, Votes> times;
    std::size_t count = 0;
    u32 latest = ~u32{0};
    for (std::size_t length = 0; count < Votes && (length = ipfix::message_length(ahead)) != 0;
         ahead = ahead.subspan(length)) {
        times[count++] = ipfix::Header::load(ahead.data()).export_time;
        if (is_time_window(ahead)) {
            latest = times[count - 1];
            break;
        }
    }
    auto* const median = &times[(count - 1) / 2];
    std::nth_element(times.data(), median, times.data() + count);
    return std::min(*median, latest);
}

}  // namespace

u32 FileClock::read(Bytes ahead) {
    const u32 own = ipfix::Header::load(ahead.data()).export_time;
    // A time window may bear the date of the farthest exporter, and is a majority by itself.
    if (own <= now_ || (now_ != 0 && is_time_window(ahead))) [[likely]] {
        return now_;
    }
    u32 time = std::min(own, agreed_time<15>(ahead));
    if (time > now_ && time - now_ > longest_step) {
        time = std::min(time, agreed_time<1023>(ahead));
    }
    return now_ = std::max(now_, time);
}

}  // namespace weir::drivers::file
