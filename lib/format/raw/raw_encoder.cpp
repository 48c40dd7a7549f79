#include "format/raw/raw_encoder.hpp"

namespace weir::format {
namespace {

/// The exporters repeat their own templates, so there is no context to keep.
class RawEncoder final : public Encoder {
public:
    void encode(const exporting::Message& message, Encoded& out) override {
        const exporting::Tally& tally = message.tally;
        append_bytes(out.octets, message.octets());
        out.pieces.push_back(
            {.size = tally.octets, .sender_port = tally.sender_port, .sender = tally.sender});
    }

    void forget(const Piece& /*lost*/) override {}
    void restart() override {}
};

}  // namespace

std::unique_ptr<Encoder> make_raw_encoder() {
    return std::make_unique<RawEncoder>();
}

}  // namespace weir::format
