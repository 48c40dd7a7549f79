#include "runtime/state/session_handover.hpp"

#include <map>

#include "collect/state_format.hpp"
#include "core/cursor.hpp"
#include "core/text.hpp"

namespace weir::runtime {

using collect::SavedSessions;

/// The format has no place for a connection, so each of those has an item with its number first.
void bequeath_sessions(ProcessContext& shared) {
    std::vector<SavedSessions::Entry> all;
    for (collect::SavedSession& session : std::exchange(shared.bequeathed_sessions, {})) {
        all.push_back({.session = std::make_shared<collect::SavedSession>(std::move(session))});
    }
    if (shared.collecting.saved) {
        std::ranges::copy_if(shared.collecting.saved->snapshot(), std::back_inserter(all),
                             [](const SavedSessions::Entry& each) { return each.idle_since != 0; });
    }
    std::map<u32, std::vector<SavedSessions::Entry>> by_connection;
    for (const SavedSessions::Entry& entry : all) {
        by_connection[entry.session->key.connection].push_back(entry);
    }
    for (const auto& [connection, entries] : by_connection) {
        std::vector<u8> content;
        append_uint(content, sizeof connection, connection);
        append_bytes(content, collect::encode_state(entries, wall_millis()));
        shared.bequest.put("sessions", {.content = std::string(as_text(content))});
    }
    shared.bequest.put("sequences",
                       {.content = std::string(as_text(collect::encode_sequences(all)))});
    shared.bequest.put("rates", {.content = std::string(as_text(shared.stated_rates.encode()))});
}

void inherit_sessions(ProcessContext& shared) {
    SavedSessions& saved = *shared.collecting.saved;
    for (const Handover::Item& item : shared.inherited.take("sessions")) {
        Cursor in(as_bytes(item.content));
        const u32 connection = in.read32();
        for (const SavedSessions::Entry& entry : collect::decode_state(in.rest())) {
            const auto session = std::make_shared<collect::SavedSession>(*entry.session);
            session->key.connection = connection;
            saved.restore({.session = session, .idle_since = entry.idle_since});
        }
    }
    for (const Handover::Item& item : shared.inherited.take("sequences")) {
        collect::restore_sequences(as_bytes(item.content), saved.snapshot());
    }
    for (const Handover::Item& item : shared.inherited.take("rates")) {
        shared.stated_rates.restore(as_bytes(item.content));
    }
}

}  // namespace weir::runtime
