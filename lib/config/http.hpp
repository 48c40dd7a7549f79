#pragma once

#include <string>
#include <vector>

#include "core/setting.hpp"
#include "net/address.hpp"

namespace weir::config {

/// The server of the status page, the metrics and the health check.
struct Http {
    net::Endpoint listen{.address = net::Address::v4(0x7F000001), .port = 9739};
    std::vector<std::string> hosts;     // the names that clients may know it by
    std::size_t max_exporters = 1'000;  // that have metrics of their own

    static Http parse(const Setting& setting);

    bool operator==(const Http&) const = default;
};

}  // namespace weir::config
