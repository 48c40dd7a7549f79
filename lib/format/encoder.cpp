#include "format/encoder.hpp"

#include "format/columns/column_encoder.hpp"
#include "format/ipfix/keyed_encoder.hpp"
#include "format/ipfix/session_encoder.hpp"
#include "format/json/json_encoder.hpp"
#include "format/netflow/netflow_encoder.hpp"
#include "format/raw/raw_encoder.hpp"

namespace weir::format {

void Encoded::append_queued(Bytes part) {
    constexpr std::size_t cheaper_to_copy = 1024;
    if (may_borrow && part.size() > cheaper_to_copy) {
        borrowed_.push_back({.position = octets.size(), .part = part});
        borrowed_octets_ += part.size();
    } else {
        append_bytes(octets, part);
    }
}

std::span<const Bytes> Encoded::parts() {
    parts_.clear();
    std::size_t done = 0;
    const auto add_own = [&](std::size_t end) {
        if (end != done) {
            parts_.push_back(Bytes(octets).subspan(done, end - done));
            done = end;
        }
    };
    for (const auto& [position, part] : borrowed_) {
        add_own(position);
        parts_.push_back(part);
    }
    add_own(octets.size());
    return parts_;
}

void Encoded::clear() {
    octets.clear();
    keys.clear();
    pieces.clear();
    withheld_options = 0;
    borrowed_.clear();
    borrowed_octets_ = 0;
}

std::unique_ptr<Encoder> make_encoder(const Encoder::Setup& setup) {
    if (setup.settings.format == exporting::Format::csv || !setup.columns.empty()) {
        return make_column_encoder(setup);
    }
    if (setup.settings.format == exporting::Format::json) {
        return make_json_encoder(setup);
    }
    if (setup.settings.format == exporting::Format::raw) {
        return make_raw_encoder();
    }
    if (exporting::is_netflow(setup.settings.format)) {
        return netflow::make_encoder(setup);
    }
    return setup.is_keyed ? make_keyed_ipfix_encoder(setup) : make_session_ipfix_encoder(setup);
}

}  // namespace weir::format
