#include "app/query/file_collector.hpp"

#include <algorithm>

namespace weir::app::query {

FileCollector::FileCollector(ipfix::LayoutPool& layouts, HandleAllocator& source_handles, Time& now,
                             CounterGroup& counters, record::Consumer& next)
    : now_(now),
      collector_(std::make_unique<collect::Collector>(
          "files", collect::Settings{.policy = {.template_lifetime = never, .hold = never}},
          collect::Context{.now = now,
                           .layouts = layouts,
                           .source_handles = source_handles,
                           .shared = shared_,
                           .before_change = [](const record::Source&, record::Change) {}},
          counters, next)) {}

void FileCollector::receive(const collect::Datagram& datagram) {
    now_.wall = now_.steady = std::max(now_.steady, datagram.time);
    if (datagram.ends_connection) {
        collector_->end_connection(datagram.connection);
        return;
    }
    collector_->receive(datagram);
    collector_->flush();
    while (collector_->poll(now_.steady, true)) {
    }
}

std::vector<std::string> FileCollector::finish() {
    collector_->finish();
    return shared_.faults.take_news();
}

}  // namespace weir::app::query
