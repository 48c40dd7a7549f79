#include "drivers/file/file_clock.hpp"

#include <algorithm>
#include <array>
#include <span>

#include "export/template_map.hpp"
#include "ipfix/wire.hpp"

namespace weir::drivers::file {
namespace {

/// Fills `room` with the Export Times of the first messages, and returns what it has filled.
std::span<u32> export_times(Bytes ahead, std::span<u32> room) {
    std::size_t count = 0;
    for (std::size_t length = 0;
         count < room.size() && (length = ipfix::message_length(ahead)) != 0;
         ahead = ahead.subspan(length)) {
        room[count++] = ipfix::Header::load(ahead.data()).export_time;
    }
    return room.first(count);
}

u32 median_time(Bytes ahead) {
    std::array<u32, 15> room{};
    const std::span<u32> times = export_times(ahead, room);
    const auto median = times.begin() + static_cast<std::ptrdiff_t>((times.size() - 1) / 2);
    std::ranges::nth_element(times, median);
    return *median;
}

/// Lowers `time` to that of any message which goes on from `since`.
u32 nearest_time(Bytes ahead, u32 since, u32 time) {
    std::array<u32, 1024> room;
    for (const u32 other : export_times(ahead, room)) {
        time = other >= since ? std::min(time, other) : time;
    }
    return time;
}

/// The message that ends an archive of Weir's. It may bear the time of the farthest exporter.
bool is_time_window(Bytes message) {
    constexpr std::size_t id_at = ipfix::header_size + ipfix::set_header_size;
    return ipfix::message_length(message) >= id_at + 2 &&
           ipfix::Header::load(message.data()).domain == 0 &&
           load16(&message[ipfix::header_size]) == ipfix::options_template_set &&
           load16(&message[id_at]) == exporting::TemplateMap::void_id;
}

}  // namespace

u32 FileClock::read(Bytes ahead) {
    const u32 own = ipfix::Header::load(ahead.data()).export_time;
    if (own <= now_ || (now_ != 0 && is_time_window(ahead))) [[likely]] {
        return now_;
    }
    u32 time = std::min(own, median_time(ahead));
    if (latest_ != 0 && time > latest_ && time - latest_ > longest_step) {
        time = nearest_time(ahead, latest_, time);
    }
    return latest_ = now_ = std::max(now_, time);
}

}  // namespace weir::drivers::file
