#include "format/encoder.hpp"

#include "format/columns/column_encoder.hpp"
#include "format/ipfix/keyed_encoder.hpp"
#include "format/ipfix/session_encoder.hpp"
#include "format/json/json_encoder.hpp"
#include "format/netflow/netflow_encoder.hpp"
#include "format/raw/raw_encoder.hpp"

namespace weir::format {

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
