#include "app/status/http_service.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "app/status/assets.hpp"
#include "app/status/http_server.hpp"
#include "app/status/metrics.hpp"
#include "app/status/page_data.hpp"
#include "app/status/session_data.hpp"
#include "core/log.hpp"
#include "core/text.hpp"

namespace weir::app::status {
namespace {

bool is_loopback(const net::Address& address) {
    return address.is_v4() ? address.v4_value() >> 24 == 127 : address == net::Address{.low = 1};
}

/// A web site can point a name of its own at this server, and so read it through a visitor's
/// browser (DNS rebinding). It cannot do so with an address, or with a name that is not its own.
bool is_known_host(std::string_view header, std::span<const std::string> names) {
    std::string_view host = header.starts_with('[') ? header.substr(1, header.find(']') - 1)
                                                    : header.substr(0, header.find(':'));
    host.remove_suffix(host.ends_with('.') ? 1 : 0);
    const auto is_host = [&](std::string_view name) { return equal_ignoring_case(name, host); };
    return header.empty() || net::Address::parse(host) || is_host("localhost") ||
           std::ranges::any_of(names, is_host);
}

Time time_now() {
    return {.wall = wall_millis(), .steady = steady_millis()};
}

/// After a reload of `http`, what has been counted before must not pass for news.
Readings first_readings(runtime::Engine& engine) {
    Readings readings(steady_millis());
    if (engine.is_ready()) {
        readings.update(engine.shared().counters.totals());
        for (std::size_t mark = 1; mark <= Readings::marks; ++mark) {
            readings.mark(steady_millis() - Readings::marks + mark);
        }
    }
    return readings;
}

}  // namespace

/// An answer that is dear to make serves for twice as long as that took. A crowd of requests then
/// costs little more than one, and leaves the thread time for others.
class RecentAnswer {  // NOLINT(misc-use-internal-linkage): g++ wants it for a member of Routes
public:
    template <class Make>
    const std::string& get(const Make& make) {
        if (const u64 began = steady_nanoseconds(); began >= good_until_) {
            body_ = make();
            const u64 ended = steady_nanoseconds();
            good_until_ = ended + (2 * (ended - began));
        }
        return body_;
    }

private:
    std::string body_;
    u64 good_until_ = 0;
};

/// All but its construction happens on the server's thread.
class HttpService::Routes : Pinned {
public:
    Routes(config::Http settings, const Descriptor& socket, runtime::Engine& engine)
        : settings_(std::move(settings)),
          engine_(engine),
          poller_(engine, settings_.max_exporters),
          server_(socket, {.answer = [this](const Request& request) { return answer(request); },
                           .each_second = [this] { record_history(); }}) {}

private:
    void record_history() {
        readings_.update(engine_.shared().counters.totals());
        history_.record(readings_, steady_millis());
    }

    Health health() const {
        return engine_.shared().is_stopping ? Health::stopping
               : !engine_.is_ready()        ? Health::starting
               : poller_.is_stalled()       ? Health::stalled
                                            : Health::ok;
    }

    /// Whoever opens the server to the network will have Prometheus scrape it by name.
    bool admits(const Request& request) const {
        const bool is_open = !is_loopback(settings_.listen.address) && settings_.hosts.empty();
        return (is_open && request.path == "/metrics") ||
               is_known_host(request.host, settings_.hosts);
    }

    Response answer(const Request& request) {
        const Health state = health();
        if (request.path == "/healthz") {
            return {.status = state == Health::ok ? 200U : 503U,
                    .body = fmt::format("{}\n", name_of(state))};
        }
        if (!admits(request)) {
            return {.status = 403,
                    .body = fmt::format("Weir does not answer to the host name in {}. Use its IP "
                                        "address, or add the name to 'hosts' in 'http'.\n",
                                        quote(request.host))};
        }
        if (const Asset* asset = find_asset(request.path == "/" ? "/index.html" : request.path)) {
            return {.type = asset->type, .body = std::string(asset->content)};
        }
        if (!engine_.is_ready()) {
            return {.status = 503, .body = "starting\n"};
        }
        const auto generation = engine_.generation();
        const auto survey = poller_.latest();
        return answer(request, {.generation = *generation,
                                .readings = readings_,
                                .history = history_,
                                .survey = *survey,
                                .health = state,
                                .started = started_,
                                .now = time_now(),
                                .refusal = engine_.shared().refusal()});
    }

    Response answer(const Request& request, const StatusSnapshot& snapshot) {
        constexpr const char* json = "application/json";
        if (request.path == "/metrics") {
            return {.type = "text/plain; version=0.0.4; charset=utf-8", .body = metrics_.get([&] {
                        readings_.update(engine_.shared().counters.totals());
                        return metrics_of(snapshot);
                    })};
        }
        if (request.path == "/page/overview") {
            return {.type = json, .body = overview_.get([&] { return overview_of(snapshot); })};
        }
        if (request.path == "/page/sessions") {
            return {
                .type = json,
                .body = sessions_of(
                    snapshot, {.search = request.argument("search"),
                               .order = request.argument("order"),
                               .only_trouble = request.argument("trouble") == "true",
                               .first = parse_unsigned(request.argument("first")).value_or(0)})};
        }
        if (request.path == "/page/templates") {
            const auto& sessions = snapshot.survey.sessions;
            const SessionId id{
                .worker = static_cast<u32>(parse_unsigned(request.argument("worker")).value_or(0)),
                .serial = parse_unsigned(request.argument("serial")).value_or(0)};
            // Another run gives the same ids to other sessions.
            const std::string_view run = request.argument("run");
            const auto session = run.empty() || parse_unsigned(run) == started_.wall
                                     ? std::ranges::find(sessions, id, &Survey::Session::id)
                                     : sessions.end();
            if (session != sessions.end()) {
                poller_.ask_for_templates(id);
            }
            return {.type = json,
                    .body = templates_of(session == sessions.end() ? nullptr : &*session)};
        }
        return {.status = 404, .body = "No such page. Weir serves /, /metrics and /healthz.\n"};
    }

    const config::Http settings_;
    runtime::Engine& engine_;
    const Time started_ = engine_.shared().started;
    Readings readings_ = first_readings(engine_);
    History history_;
    RecentAnswer metrics_;
    RecentAnswer overview_;
    StatusPoller poller_;
    HttpServer server_;  // last, as its thread uses all the others
};

drivers::socket::SharedSocket HttpService::bind(const config::Http& settings,
                                                drivers::socket::ListeningSockets& sockets) {
    return sockets.get("http " + settings.listen.text(),
                       [&] { return HttpServer::listen_at(settings.listen); });
}

HttpService::HttpService(const config::Http& settings, drivers::socket::SharedSocket socket,
                         runtime::Engine& engine)
    : socket_(std::move(socket)), routes_(std::make_unique<Routes>(settings, *socket_, engine)) {
    log::info(fmt::format("the status page is at http://{}/", settings.listen.text()));
}

HttpService::~HttpService() = default;

}  // namespace weir::app::status
