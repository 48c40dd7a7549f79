#pragma once

#include <atomic>
#include <functional>
#include <list>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <thread>

#include "core/descriptor.hpp"
#include "core/time.hpp"
#include "net/address.hpp"

struct MHD_Connection;
struct MHD_Daemon;

namespace weir::app::status {

struct Request {
    std::string_view path;
    std::string_view host;  // as in the header, and empty if there is none
    std::map<std::string_view, std::string_view> arguments;

    std::string_view argument(std::string_view name) const {
        const auto found = arguments.find(name);
        return found == arguments.end() ? std::string_view() : found->second;
    }
};

struct Response {
    unsigned status = 200;
    const char* type = "text/plain; charset=utf-8";
    std::string body;
};

/// Answers GET and HEAD, all on one thread that waits for no client. Connections are bounded in
/// number, age and memory, and at a limit the oldest goes: so a new request always gets through.
class HttpServer : Pinned {
public:
    struct Handlers {
        std::function<Response(const Request&)> answer;
        std::function<void()> each_second;
    };

    /// Both throw `Failure`. The server leaves the socket as it is, for whoever serves next.
    static Descriptor listen_at(const net::Endpoint& local);
    HttpServer(const Descriptor& listener, Handlers handlers);
    ~HttpServer();

private:
    struct Client {
        int socket = -1;
        Millis since = 0;      // it connected, or last asked
        std::size_t owed = 0;  // the size of the answer that is on its way
        bool is_cut_off = false;
    };
    struct Callbacks;

    void run();
    Response respond(MHD_Connection* connection, std::string_view method, const char* path) const;
    void cut_off_excess(Millis now);

    Handlers handlers_;
    std::atomic<bool> is_done_ = false;
    Descriptor wake_;
    std::list<Client> clients_;
    std::unique_ptr<MHD_Daemon, void (*)(MHD_Daemon*)> daemon_;
    std::thread thread_;
};

}  // namespace weir::app::status
