#include "drivers/socket/resolver.hpp"

#include <fmt/format.h>
#include <netdb.h>

#include <algorithm>
#include <cstring>
#include <memory>

#include "core/text.hpp"
#include "drivers/socket/udp_socket.hpp"
#include "runtime/io/side_thread.hpp"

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

std::future<Resolution> resolve_aside(const std::string& host, const net::Endpoint& endpoint) {
    const auto promise = std::make_shared<std::promise<Resolution>>();
    std::future<Resolution> future = promise->get_future();
    if (host.empty()) {
        promise->set_value(resolve(host, endpoint));
    } else {
        runtime::start_side_thread("weir-resolve", [=] {
            promise->set_value(resolve(host, endpoint));
        }).detach();
    }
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
