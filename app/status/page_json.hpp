#pragma once

#include <nlohmann/json.hpp>

#include <cmath>
#include <string>

namespace weir::app::status {

using Json = nlohmann::json;

/// Ill-formed UTF-8 becomes U+FFFD.
inline std::string dump_for_page(const Json& json) {
    return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

inline double rounded(double rate) {
    return std::round(rate * 100) / 100;
}

}  // namespace weir::app::status
