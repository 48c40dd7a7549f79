// The content of a state file, without its checksum. What is accepted can be saved again, and each
// of its sessions can be taken up.
#include <xxhash.h>

#include "collect/state_format.hpp"
#include "test/fuzz/support/mediation.hpp"
#include "test/fuzz/support/samples.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

/// A datagram of the session, with a record for each of its templates.
Event resumption_of(const collect::SavedSession& session) {
    using test::join;
    using test::number;
    Octets sets;
    for (const collect::SavedSession::Template& each : session.templates) {
        const std::size_t size = ipfix::shortest_record(each.fields);
        append_bytes(sets,
                     sets.size() + size > 65000 ? Octets() : test::set(each.id, Octets(size)));
    }
    const collect::SessionKey& key = session.key;
    return {.payload = key.protocol == collect::Protocol::netflow9
                           ? join({{0, 9}, Octets(14), number(key.domain, 4), sets})
                           : test::message({sets}, key.domain),
            .source = {.address = key.address, .port = key.port},
            .local_port = key.local_port};
}

bool run_state(Bytes input) {
    Octets content(input.begin(), input.end());
    append_uint(content, 8, XXH64(input.data(), input.size(), 0));
    Mediation mediation{.writes_json = true};
    try {
        mediation.saved = collect::decode_state(content);
    } catch (const BadValue& refusal) {
        check_refusal(refusal);
        return false;
    }
    const Octets again = collect::encode_state(mediation.saved, 1);
    constexpr std::size_t version_at = 8;
    const bool is_migrated = load32(&content[version_at]) != load32(&again[version_at]);
    require((is_migrated ? again.size() >= content.size() : again.size() == content.size()) &&
                collect::encode_state(collect::decode_state(again), 1) == again,
            "state survives being saved again");

    std::vector<Event> events;
    events.reserve(mediation.saved.size());
    for (const collect::SavedSessions::Entry& entry : mediation.saved) {
        events.push_back(resumption_of(*entry.session));
    }
    mediation.run(relay(), events);
    return mediation.count({"inputs"}, "sessions_restored") != 0;
}

}  // namespace

Target state_target() {
    Target target{.name = "state", .run = run_state, .words = script_words(), .rounds = 200};
    for (const std::vector<Octets>& script : sample_scripts()) {
        std::vector<Event> events = read_script(script);
        for (Event& each : events) {
            each.is_reliable = false;
            each.time = script_start;
        }
        Mediation mediation;
        mediation.run(relay(), events);
        std::ranges::sort(mediation.saved, {},
                          [](const auto& entry) { return entry.session->outgoing_domain; });
        Octets& seed = target.seeds.emplace_back(collect::encode_state(mediation.saved, 1));
        seed.resize(seed.size() - 8);
    }
    return target;
}

}  // namespace weir::fuzz
