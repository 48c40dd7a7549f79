#pragma once

#include <memory>

#include "collect/collector.hpp"

namespace weir::app::query {

/// A collector for files that are read outside a pipeline. Its clock is that of their datagrams.
class FileCollector : Pinned {
public:
    FileCollector(ipfix::LayoutPool& layouts, HandleAllocator& source_handles, Time& now,
                  CounterGroup& counters, record::Consumer& next);

    /// Passes its records on at once, as a file's datagram lasts only until the next is read.
    void receive(const collect::Datagram& datagram);

    /// Gives up on held data. Returns what it has to say of malformed messages.
    std::vector<std::string> finish();

private:
    Time& now_;
    collect::Shared shared_;
    std::unique_ptr<collect::Collector> collector_;
};

}  // namespace weir::app::query
