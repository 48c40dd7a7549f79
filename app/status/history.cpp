#include "app/status/history.hpp"

namespace weir::app::status {

u64 History::Loss::since(Millis time) const {
    u64 sum = 0;
    for (auto gain = gains.rbegin(); gain != gains.rend() && gain->first >= time; ++gain) {
        sum += gain->second;
    }
    return sum;
}

void History::record(Readings& readings, Millis now) {
    const double seconds = readings.mark(now);
    Point& point = points_.emplace_back(Point{.time = now});
    for (const auto& [path, place] : readings.places()) {
        for (const Readings::Reading& reading : place) {
            if (reading.info.is_gauge || reading.gain() == 0) {
                continue;
            }
            const double rate = static_cast<double>(reading.gain()) / seconds;
            if (reading.info.loss) {
                (counts_records(reading.info) ? point.records_lost : point.other_losses) += rate;
                record_loss(path, reading, now);
            } else if (reading.info.name == "records" && path.size() == 2) {
                point.records_in += path[0] == "inputs" ? rate : 0;
                point.records_out += path[0] == "outputs" ? rate : 0;
            }
        }
    }

    while (points_.front().time + span < now) {
        points_.pop_front();
    }
    for (auto& [key, loss] : losses_) {
        while (!loss.gains.empty() && loss.gains.front().first + span < now) {
            loss.gains.pop_front();
        }
    }
}

void History::record_loss(const CounterPath& path, const Readings::Reading& reading, Millis now) {
    Loss& loss = losses_[{path, reading.info.name}];
    loss.info = reading.info;
    loss.total = reading.value;
    loss.last_time = now;
    loss.gains.emplace_back(now, reading.gain());
}

}  // namespace weir::app::status
