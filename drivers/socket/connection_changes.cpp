// What a reload, a takeover or a worker does to the connections of a listener.
#include <fcntl.h>

#include "core/cursor.hpp"
#include "core/text.hpp"
#include "drivers/socket/connection_listener.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers::socket {

ConnectionListener::Rules::Rules(const config::Input& settings)
    : input(settings),
      tls(settings.is_tls() ? std::make_shared<TlsContext>(settings, true) : nullptr) {}

std::function<void()> ConnectionListener::prepare(const config::Input& settings) {
    Rules rules(settings);
    if (const u64 expiry = rules.tls ? rules.tls->expiry() : 0;
        expiry != 0 && expiry != expiry_.value() && expiry * second < wall_millis()) {
        throw ConfigError(settings.where, "the new certificate has expired");
    }
    return [this, rules = std::move(rules)] {
        const std::scoped_lock lock(changing_);
        next_rules_ = rules;
    };
}

/// Before it takes anything new, so that a peer which comes after a reload meets the new rules.
void ConnectionListener::follow_requests() {
    if (const std::scoped_lock lock(changing_); next_rules_) {
        apply(*std::exchange(next_rules_, std::nullopt));
    }
    for (const u32 id : owner_.take_connections_to_close()) {
        if (const auto found = connections_.find(id); found != connections_.end()) {
            ++evicted_;
            complain(
                found->second.peer(),
                "one of its sessions was ended at 'max_sender_sessions' or 'max_sender_memory'");
            remove(id, true);
        }
    }
}

void ConnectionListener::apply(Rules rules) {
    greeter_.reset();
    if (rules.input.max_handshakes != input_.max_handshakes) {
        handshakes_ = {rules.input.max_handshakes, rules.input.max_handshakes};
    }
    rules_ = std::move(rules);
    expiry_.set(tls_ ? tls_->expiry() : 0);
    for (auto next = connections_.begin(); next != connections_.end();) {
        const auto& [id, connection] = *next++;
        // One in the middle of its handshake would be let in by the old rules, and must try again.
        const bool is_trusted =
            !tls_ || (connection.session() != nullptr && tls_->still_trusts(connection.session()));
        if (!is_trusted || !input_.settings.allows(connection.peer().address)) {
            ++refused_;
            complain(connection.peer(),
                     "the reloaded 'allow' or 'tls' settings no longer admit the peer");
            remove(id, true);
        }
    }
}

void ConnectionListener::stop_reading() {
    if (thread_.joinable()) {
        thread_.join();
    }
}

/// Each has its id, its peer, and what has come of its next message.
void ConnectionListener::bequeath(runtime::Handover& bequest) {
    for (const auto& [id, connection] : std::exchange(connections_, {})) {
        std::vector<u8> content(16);
        connection.peer().address.store_v6(content.data());
        append_uint(content, 2, connection.peer().port);
        append_uint(content, 4, id);
        append_bytes(content, connection.partial());
        bequest.put(name_in_handover(), {.content = std::string(as_text(content)),
                                         .descriptor = std::make_shared<Descriptor>(
                                             fcntl(connection.socket(), F_DUPFD_CLOEXEC, 0))});
    }
}

void ConnectionListener::start(runtime::Handover& inherited) {
    for (const runtime::Handover::Item& item : inherited.take(name_in_handover())) {
        Cursor in(as_bytes(item.content));
        const net::Endpoint peer{.address = {.high = in.read64(), .low = in.read64()},
                                 .port = in.read16()};
        const u32 id = in.read32();
        if (in.ok() && item.descriptor) {
            insert(id, Descriptor(fcntl(item.descriptor->get(), F_DUPFD_CLOEXEC, 0)), nullptr, peer)
                .resume(in.rest());
            last_id_ = std::max(last_id_, id);
        }
    }
    apply(rules_);
    thread_ = runtime::start_side_thread("weir-accept", [this] { listen(); });
}

}  // namespace weir::drivers::socket
