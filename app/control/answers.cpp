#include "app/control/answers.hpp"

#include <absl/cleanup/cleanup.h>
#include <fmt/format.h>

#include "app/control/listings.hpp"
#include "app/control/route_listings.hpp"
#include "app/control/tap.hpp"
#include "core/text.hpp"

namespace weir::app::control {
namespace {

std::string describe_asker(const Caller& caller) {
    return "weir ctl of " + describe_process(caller.peer().uid, caller.peer().pid);
}

}  // namespace

Answers::Answers(const Listener& listener, runtime::Engine& engine, Reloader& reloader, Role& role,
                 takeover::Succession& succession, const std::filesystem::path& config)
    : engine_(engine),
      reloader_(reloader),
      role_(role),
      succession_(succession),
      config_(absolute(config)),
      server_(listener, std::bind_front(&Answers::answer, this)) {}

void Answers::answer(const Request& request, Caller& caller) {
    if (request.command == "config") {
        caller.send(Frame::Kind::result, config_);
        return;
    }
    while (!engine_.is_ready()) {
        if (caller.leaves_within(10) || caller.is_server_stopping()) {
            throw Failure("Weir has not finished starting");
        }
    }
    if (request.command == "stats") {
        engine_.sample();
        caller.send(Frame::Kind::result,
                    list_counters(engine_.shared().counters.totals(), request.json));
    } else if (request.command == "exporters" || request.command == "templates") {
        caller.send(Frame::Kind::result, list_sessions(request));
    } else if (request.command == "routes") {
        caller.send(Frame::Kind::result, list_routes(engine_, request));
    } else if (request.command == "reload") {
        reload(request, caller);
    } else if (request.command == "tap") {
        tap_if_room(request, caller);
    } else if (request.command == "standby" || request.command == "activate") {
        const bool is_standby = request.command == "standby";
        role_.set(is_standby ? config::Role::standby : config::Role::active,
                  describe_asker(caller));
        const char* const name = is_standby ? "standby" : "active";
        caller.send(Frame::Kind::result, request.json ? fmt::format("{{\"role\": \"{}\"}}\n", name)
                                                      : fmt::format("{}\n", name));
    } else if (request.command == "takeover") {
        succession_.begin(caller);
    } else if (request.command == "upgrade") {
        succession_.upgrade(caller);
    } else {
        throw BadValue("the running Weir does not know the command " + quote(request.command));
    }
}

std::string Answers::list_sessions(const Request& request) {
    const std::optional<net::Prefix> only =
        request.exporter.empty() ? std::nullopt
                                 : std::optional(net::Prefix::parse(request.exporter));
    const auto is_asked_for = [&](const status::SessionCopy& session) {
        return !only || only->contains(session.key.address) || only->contains(session.exporter());
    };
    // The answer is built in the memory of the mediator.
    constexpr std::size_t most_fields = 100'000;
    const bool with_templates = request.command == "templates";
    auto sessions = status::copy_sessions(
        engine_, with_templates ? status::SessionQuery{.wants_templates = is_asked_for,
                                                       .most_fields = most_fields}
                                : status::SessionQuery{});
    if (!sessions) {
        throw Failure("Weir is stopping");
    }
    std::erase_if(*sessions, std::not_fn(is_asked_for));
    std::size_t fields = 0;
    for (const status::SessionCopy& session : *sessions) {
        std::ranges::for_each(session.templates,
                              [&](const auto& each) { fields += each.fields.size(); });
    }
    if (fields > most_fields) {
        throw Failure(
            "the templates to list have over 100,000 fields; name an exporter's ADDRESS, or a "
            "longer prefix");
    }
    return (with_templates ? list_templates : list_exporters)(*sessions, request.json);
}

void Answers::reload(const Request& request, Caller& caller) {
    const auto [applied, message] = reloader_.reload(describe_asker(caller));
    if (request.json) {
        caller.send(Frame::Kind::result, reload_as_json(applied, message));
    } else if (applied) {
        caller.send(Frame::Kind::result, printable(message) + '\n');
    }
    if (!applied) {
        throw Failure(message);
    }
}

/// Each tap costs the workers a filter.
void Answers::tap_if_room(const Request& request, Caller& caller) {
    constexpr unsigned most_taps = 4;
    const absl::Cleanup leave = [this] { --taps_; };
    if (++taps_ > most_taps) {
        throw Failure(fmt::format("{} taps are running already, which is the limit", most_taps));
    }
    tap(engine_, request, caller);
}

}  // namespace weir::app::control
