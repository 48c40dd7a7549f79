#include "config/http.hpp"

#include <algorithm>
#include <cctype>

#include "core/text.hpp"

namespace weir::config {

Http Http::parse(const Setting& setting) {
    setting.allow_only({"listen", "hosts", "max_exporters"});
    Http http;
    if (const Setting* found = setting.find("listen")) {
        http.listen = found->parse(
            [&](std::string_view text) { return net::Endpoint::parse(text, http.listen.port); });
    }
    for (const Setting& host : setting.items_of("hosts")) {
        const std::string& name = http.hosts.emplace_back(host.string());
        if (!is_plain_name(name)) {
            host.fail(quote(name) + " must be a whole host name, without a scheme or port");
        }
    }
    if (const Setting* found = setting.find("max_exporters")) {
        http.max_exporters = found->integer(0, 100'000);
    }
    return http;
}

}  // namespace weir::config
