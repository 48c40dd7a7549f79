#include "format/json/json_encoder.hpp"

#include <absl/container/flat_hash_map.h>
#include <fmt/format.h>

#include "format/batch_reader.hpp"
#include "format/json/json_writer.hpp"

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
        const record::Envelope& envelope = batch.runs.front().envelope;
        const bool is_options = batch.layout->is_options();
        const u64* const hashes = by_.empty() || is_options ? nullptr : reader_.hash(by_, batch);
        const std::string exporter = is_keyed_ ? reader_.exporter_key() : "";
        for (u16 index = 0; index < batch.count; ++index) {
            line_.clear();
            writer_.write_line(line_, envelope, *batch.layout, batch.records[index]);
            line_.resize(line_.size() - (is_keyed_ ? 1 : 0));
            append_bytes(out.octets, as_bytes(line_));
            const std::size_t key_start = out.keys.size();
            out.keys += hashes == nullptr ? exporter : fmt::format("{:016x}", hashes[index]);
            out.pieces
                .emplace_back(Piece{.size = static_cast<u32>(line_.size()),
                                    .domain = envelope.source->incoming_domain,
                                    .records = is_options ? 0U : 1U,
                                    .options_records = is_options ? 1U : 0U,
                                    .key_size = static_cast<u8>(out.keys.size() - key_start)})
                .traffic.add(*batch.layout, batch.records[index]);
        }
    }

    bool is_keyed_;
    std::span<const record::FieldName> by_;
    BatchReader reader_;
    JsonWriter writer_;
    absl::flat_hash_map<u32, exporting::Announcer> announcers_;
    std::string line_;
};

}  // namespace

std::unique_ptr<Encoder> make_json_encoder(const Encoder::Setup& setup) {
    return std::make_unique<JsonEncoder>(setup);
}

}  // namespace weir::format
