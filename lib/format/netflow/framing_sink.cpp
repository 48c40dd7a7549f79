#include "format/netflow/framing_sink.hpp"

#include "format/netflow/framing.hpp"

namespace weir::format::netflow {
namespace {

using exporting::MessageBuffer;
using exporting::Tally;

class FramingSink final : public exporting::Sink {
public:
    FramingSink(exporting::Format format, std::unique_ptr<Sink> sink)
        : format_(format), sink_(std::move(sink)) {}

    MessageBuffer acquire(u16 size) override {
        const MessageBuffer whole = sink_->acquire(size + headroom);
        return {.data = whole.data + headroom, .token = whole.token};
    }

    /// A message that is refused is IPFIX again, as the stream reads what it has lost.
    bool send(const MessageBuffer& buffer, const Tally& tally, const Contexts& contexts) override {
        const ipfix::Header header = ipfix::Header::load(buffer.data);
        const u32 first_set = load32(buffer.data + ipfix::header_size);
        frame_in_place(format_, buffer.data - headroom, tally);
        Tally framed = tally;
        framed.octets += headroom;
        const bool is_taken = sink_->send(whole(buffer), framed, contexts);
        if (!is_taken) [[unlikely]] {
            header.store(buffer.data);
            store32(buffer.data + ipfix::header_size, first_set);
        }
        return is_taken;
    }

    bool announce(const exporting::Messages& messages) override {
        datagrams_.clear();
        messages.for_each([this](Bytes message, const Tally& tally) {
            datagrams_.tallies.emplace_back(tally).octets =
                append_datagram(format_, message, tally, datagrams_.octets);
        });
        return sink_->announce(datagrams_);
    }

    void drop(const MessageBuffer& buffer, const Tally& tally) override {
        sink_->drop(whole(buffer), tally);
    }
    void recall(const MessageBuffer& buffer) override { sink_->recall(whole(buffer)); }

    Traits traits() const override { return sink_->traits(); }
    bool is_full() const override { return sink_->is_full(); }
    exporting::Congestion congestion() const override { return sink_->congestion(); }
    bool let_go() override { return sink_->let_go(); }

private:
    static MessageBuffer whole(const MessageBuffer& buffer) {
        return {.data = buffer.data - headroom, .token = buffer.token};
    }

    exporting::Format format_;
    std::unique_ptr<Sink> sink_;
    exporting::Messages datagrams_;
};

}  // namespace

std::unique_ptr<exporting::Sink> frame_for(exporting::Format format,
                                           std::unique_ptr<exporting::Sink> sink) {
    if (!exporting::is_netflow(format) || sink->traits().is_queued) {
        return sink;
    }
    return std::make_unique<FramingSink>(format, std::move(sink));
}

}  // namespace weir::format::netflow
