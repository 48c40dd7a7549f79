#include "deliver/message_decoder.hpp"

#include <utility>

namespace weir::deliver {

MessageDecoder::MessageDecoder(const ipfix::Registry& registry)
    : layouts_(registry),
      collector_("",
                 {.policy = {.hold = 0, .max_templates = 1 << 16},
                  .max_exporters = ~u32{0},
                  .max_spent = 4096},
                 {.now = now_,
                  .layouts = layouts_,
                  .source_handles = handles_,
                  .shared = shared_,
                  .before_change = [](const record::Source&, record::Change) {}},
                 counters_, *this),
      json_(registry) {}

void MessageDecoder::decode(Bytes message, const Visit& visit) {
    visit_ = &visit;
    // Domains can come and go faster than the clock moves.
    const bool has_templates = message.size() >= ipfix::header_size + 2 &&
                               load16(&message[ipfix::header_size]) < ipfix::first_template_id;
    if (const Millis now = steady_millis();
        std::exchange(now_.steady, now) != now || has_templates) {
        collector_.keep_house();
    }
    collector_.receive(
        {.payload = message, .connection = 1, .is_reliable = true, .has_sender = false});
    collector_.flush();
}

void MessageDecoder::decode_to_json(
    Bytes message, const std::function<void(const record::Batch&, u16, std::string_view)>& visit) {
    decode(message, [&](const record::Batch& batch) {
        u16 at = 0;
        for (const auto& [envelope, end] : batch.runs) {
            for (; at < end; ++at) {
                line_.clear();
                json_.write_line(line_, envelope, *batch.layout, batch.records[at]);
                visit(batch, at, line_);
            }
        }
    });
}

void MessageDecoder::restart() {
    collector_.end_connection(1);
}

}  // namespace weir::deliver
