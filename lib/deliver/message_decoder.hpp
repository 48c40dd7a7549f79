#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "collect/collector.hpp"
#include "export/json_writer.hpp"

namespace weir::deliver {

/// Reads an output's own messages back into records, as `weir dump` would, for whatever needs more
/// of them than their octets. That keeps such work off the workers.
class MessageDecoder final : record::Consumer {
public:
    using Visit = std::function<void(const record::Batch&)>;

    explicit MessageDecoder(const ipfix::Registry& registry);

    void decode(Bytes message, const Visit& visit);

    /// Calls `visit(batch, index, line)` for each record. The line ends in a newline.
    void decode_to_json(
        Bytes message,
        const std::function<void(const record::Batch&, u16, std::string_view)>& visit);

    /// Forgets all templates.
    void restart();

private:
    void push(const record::Batch& batch) override { (*visit_)(batch); }

    Time now_;
    ipfix::LayoutPool layouts_;
    HandleAllocator handles_;
    collect::Shared shared_;
    CounterGroup counters_{{}};
    collect::Collector collector_;
    exporting::JsonWriter json_;
    std::string line_;
    const Visit* visit_ = nullptr;
};

}  // namespace weir::deliver
