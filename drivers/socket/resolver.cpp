#include "drivers/socket/resolver.hpp"

#include <fmt/format.h>
#include <netdb.h>

#include <algorithm>
#include <cstring>
#include <memory>

#include "core/text.hpp"
#include "drivers/socket/udp_socket.hpp"

namespace weir::drivers::socket {

Resolution resolve(const std::string& host, const net::Endpoint& endpoint) {
    if (host.empty()) {
        return {.endpoints = {endpoint}};
    }
    const addrinfo hints{.ai_socktype = SOCK_STREAM};
    addrinfo* found = nullptr;
    if (const int status = getaddrinfo(host.c_str(), nullptr, &hints, &found); status != 0) {
        return {.error = fmt::format("cannot resolve {}: {}", quote(host), gai_strerror(status))};
    }
    Resolution resolution;
    for (const addrinfo* each = found; each != nullptr; each = each->ai_next) {
        SocketAddress address;
        std::memcpy(address.get(), each->ai_addr, std::min(each->ai_addrlen, SocketAddress::size));
        resolution.endpoints.push_back(
            {.address = address.endpoint().address, .port = endpoint.port});
    }
    freeaddrinfo(found);
    return resolution;
}

std::future<Resolution> resolve_aside(runtime::IoPool& pool, const std::string& host,
                                      const net::Endpoint& endpoint) {
    struct Lookup final : runtime::IoTask {
        std::packaged_task<Resolution()> work;

        runtime::IoWait run(bool /*may_block*/) override {
            work();
            return {.is_done = true};
        }
    };
    const auto lookup = std::make_shared<Lookup>();
    lookup->work = decltype(lookup->work)([=] { return resolve(host, endpoint); });
    std::future<Resolution> future = lookup->work.get_future();
    host.empty() ? lookup->work()
                 : pool.add(lookup, {.until = 0, .blocks_on = runtime::IoWait::resolver});
    return future;
}

net::Endpoint local_endpoint(const config::Link& link) {
    const Resolution resolution = resolve(link.host, link.endpoint);
    if (resolution.endpoints.empty()) {
        throw Failure(resolution.error);
    }
    return resolution.endpoints.front();
}

}  // namespace weir::drivers::socket
