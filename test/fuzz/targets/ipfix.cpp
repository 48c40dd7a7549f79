// Each part is a message on one connection. If the strict reader takes them all, so must Weir, and
// pass on their flows unchanged.
#include "test/fuzz/support/mediation.hpp"
#include "test/fuzz/support/samples.hpp"

namespace weir::fuzz {
namespace {

/// The values that a relay leaves alone: not lists, which name templates, nor what counts from the
/// Export Time. A type record can make a list of any element that IANA has not assigned.
struct FlowList {
    void operator()(const StrictReader::Template& known, const std::vector<Bytes>& values) {
        Octets& flow = flows.emplace_back();
        for (std::size_t index = 0; index < values.size(); ++index) {
            const auto [enterprise, id, length] = known.fields[index];
            const ipfix::Element* element = relay()->elements->find(
                ipfix::ElementId{.enterprise = enterprise, .id = static_cast<u16>(id)});
            append_uint(flow, 8, u64{enterprise} << 32 | id << 16 | length);
            if (element != nullptr && !ipfix::is_list(element->type) && id != 158 && id != 159) {
                append_bytes(flow, values[index]);
            }
        }
    }

    std::vector<Octets> flows;
};

bool run_ipfix(Bytes input) {
    FlowList sent;
    StrictReader reader({.is_reliable = true, .checks_sequence = false});
    reader.on_flow = std::ref(sent);
    bool is_valid = true;
    std::vector<Event> events;
    for (Octets& message : parts_of(input)) {
        // A length of 0 asks for the right one.
        if (message.size() >= 4 && load16(&message[2]) == 0) {
            store16(&message[2], static_cast<u16>(message.size()));
        }
        try {
            reader.read(message);
        } catch (const InvalidIpfix&) {
            is_valid = false;
        }
        events.push_back({.payload = std::move(message), .is_reliable = true});
    }

    FlowList relayed;
    Mediation mediation{.on_flow = {{"tcp", std::ref(relayed)}}, .writes_json = true};
    mediation.run(relay(), events);
    // Weir refuses templates whose records no message could hold, or with very many empty fields.
    if (is_valid && mediation.count({}, "malformed_template") == 0) {
        require_equal(mediation.count({"inputs"}, "messages"), events.size(), "all is decoded");
        require_equal(mediation.count({"inputs"}, "options_records"), reader.options,
                      "all options records are decoded");
        std::ranges::sort(sent.flows);
        std::ranges::sort(relayed.flows);
        require(sent.flows == relayed.flows, "flows pass unchanged");
    }
    return is_valid && !relayed.flows.empty();
}

}  // namespace

Target ipfix_target() {
    std::vector<Octets> messages = sample_ipfix();
    const Octets exact = of_parts(messages);
    for (Octets& message : messages) {
        store16(&message[2], 0);
    }
    return {.name = "ipfix",
            .run = run_ipfix,
            .seeds = {exact, of_parts(messages), messages.front()},
            .words = script_words(),
            .rounds = 150};
}

}  // namespace weir::fuzz
