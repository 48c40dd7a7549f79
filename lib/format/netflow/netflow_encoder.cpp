#include "format/netflow/netflow_encoder.hpp"

#include "format/ipfix/session_encoder.hpp"
#include "format/netflow/framing.hpp"

namespace weir::format::netflow {
namespace {

/// Announces and numbers as an IPFIX session does, and frames each of its messages.
class NetflowEncoder final : public Encoder {
public:
    explicit NetflowEncoder(const Setup& setup)
        : format_(setup.settings.format), session_(make_session_ipfix_encoder(setup)) {}

    void encode(const exporting::Message& message, Encoded& out) override {
        messages_.clear();
        session_->encode(message, messages_);
        Bytes rest = messages_.octets;
        for (const Piece& piece : messages_.pieces) {
            const exporting::Tally tally{.records = static_cast<u16>(piece.records),
                                         .options_records = static_cast<u16>(piece.options_records),
                                         .templates = static_cast<u16>(piece.templates),
                                         .interval = message.tally.interval};
            out.pieces.emplace_back(piece).size =
                append_datagram(format_, rest.first(piece.size), tally, out.octets);
            rest = rest.subspan(piece.size);
        }
    }

    void forget(const Piece& lost) override { session_->forget(lost); }
    void restart() override { session_->restart(); }
    exporting::Sequences sequences() const override { return session_->sequences(); }
    void resume(const exporting::Sequences& sequences) override { session_->resume(sequences); }

private:
    exporting::Format format_;
    std::unique_ptr<Encoder> session_;
    Encoded messages_;
};

}  // namespace

std::unique_ptr<Encoder> make_encoder(const Encoder::Setup& setup) {
    return std::make_unique<NetflowEncoder>(setup);
}

}  // namespace weir::format::netflow
