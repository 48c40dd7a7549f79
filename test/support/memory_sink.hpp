#pragma once

#include <deque>
#include <functional>

#include "export/sink.hpp"
#include "test/support/batches.hpp"

namespace weir::test {

/// A transport that can be made to refuse messages.
class MemorySink final : public exporting::Sink {
public:
    Traits traits() const override { return own_traits; }

    exporting::MessageBuffer acquire(u16 size) override {
        return {.data = buffers_.emplace_back(size).data()};
    }

    bool send(const exporting::MessageBuffer& buffer, const exporting::Tally& tally,
              const Contexts& /*contexts*/) override {
        if (refuses()) {
            return false;
        }
        messages.emplace_back(buffer.data, buffer.data + tally.octets);
        return true;
    }

    void recall(const exporting::MessageBuffer& /*buffer*/) override {}
    void drop(const exporting::MessageBuffer& /*buffer*/, const exporting::Tally& tally) override {
        dropped_records += tally.records;
        ++dropped_messages;
    }

    Traits own_traits = Traits::of_udp(300, {});
    std::function<bool()> refuses = [] { return false; };
    std::vector<Octets> messages;
    u64 dropped_records = 0;
    u64 dropped_messages = 0;

private:
    std::deque<Octets> buffers_;
};

}  // namespace weir::test
