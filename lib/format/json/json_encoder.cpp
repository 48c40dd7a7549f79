#include "format/json/json_encoder.hpp"

#include <absl/container/flat_hash_map.h>

#include "format/batch_reader.hpp"
#include "format/json/json_line_writer.hpp"
#include "format/line_pieces.hpp"

namespace weir::format {
namespace {

class JsonEncoder final : public Encoder {
public:
    explicit JsonEncoder(const Setup& setup)
        : is_keyed_(setup.is_keyed),
          by_(setup.by),
          reader_(setup.registry),
          writer_(setup.registry) {}

    void encode(const exporting::Message& message, Encoded& out) override {
        const u32 domain = message.header().domain;
        reader_.open(message);
        exporting::Announcer& announcer = announcers_[domain];
        announcer.announce(message.before, {}, exporting::RecordPeer{[&](const auto& record) {
                               reader_.show(record, [&](auto& batch) { write(batch, out); });
                               out.pieces.back().announced_options = 1;
                           }});
        reader_.for_each_batch([&](const record::Batch& batch) { write(batch, out); });
        announcer.assume(message.latest());
        if (!announcer.knows_any()) {
            announcers_.erase(domain);
        }
    }

    void forget(const Piece& lost) override { announcers_.erase(lost.domain); }
    void restart() override { announcers_.clear(); }

private:
    void write(const record::Batch& batch, Encoded& out) {
        const std::span<Piece> pieces =
            add_line_pieces(batch, writer_.write(batch, out.octets, !is_keyed_), out);
        if (is_keyed_) {
            const bool is_hashed = !by_.empty() && !batch.layout->is_options();
            add_line_keys(reader_, is_hashed ? reader_.hash(by_, batch) : nullptr, batch.all(),
                          pieces, out.keys);
        }
    }

    bool is_keyed_;
    std::span<const record::FieldName> by_;
    BatchReader reader_;
    JsonLineWriter writer_;
    absl::flat_hash_map<u32, exporting::Announcer> announcers_;
};

}  // namespace

std::unique_ptr<Encoder> make_json_encoder(const Encoder::Setup& setup) {
    return std::make_unique<JsonEncoder>(setup);
}

}  // namespace weir::format
