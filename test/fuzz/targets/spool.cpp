// A spool file. The first part is its head. Each other part is damage, or if it starts with the
// kind of an entry, a message that gets a right length and checksum.
#include "deliver/spool.hpp"

#include "deliver/session_mirror.hpp"
#include "test/fuzz/support/samples.hpp"
#include "test/fuzz/support/strict_reader.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

/// Whatever the entries hold, what the mirror says of them to a new collector is valid.
void check_mirror(const std::deque<deliver::Item>& items) {
    ipfix::LayoutPool layouts(test::registry());
    deliver::SessionMirror mirror(layouts, {.largest_message = 0xFFFF, .reliable = true});
    exporting::LossLedger::Totals totals;
    exporting::Messages messages;
    for (const deliver::Item& item : items) {
        if (item.kind == deliver::Item::Kind::new_run) {
            mirror.retire_all();
        } else if (item.kind == deliver::Item::Kind::message) {
            mirror.relay(item.octets, item.tally, messages);
            mirror.add_up(item.octets, totals);
        } else {
            mirror.learn(item.octets);
        }
    }
    messages.clear();
    mirror.recount(messages);
    StrictReader reader({.is_reliable = true});
    messages.for_each([&](Bytes message, auto& /*tally*/) { reader.read(message); });
}

bool run_spool(Bytes input) {
    const std::vector<Octets> parts = parts_of(input);
    Octets content = parts.front();
    content.resize(deliver::spool_format::head_size);
    std::vector<Octets> written;
    for (const Octets& part : std::span(parts).subspan(1)) {
        if (part.size() <= ipfix::header_size || part[0] > 2) {
            append_bytes(content, part);
            continue;
        }
        Octets& message = written.emplace_back(part.begin() + 1, part.end());
        store32(message.data(), 10 << 16 | static_cast<u32>(message.size()));
        deliver::spool_format::append_entry(content,
                                            {.kind = static_cast<deliver::Item::Kind>(part[0]),
                                             .tally = {.records = 1, .options_records = 1},
                                             .octets = message});
    }

    const std::filesystem::path path = write_scratch("spool/000000000001.spool", content);
    Counter errors;
    std::optional<deliver::Spool> spool;
    try {
        spool.emplace(path.parent_path(), 1 << 20, errors);
    } catch (const Failure& refusal) {
        check_refusal(refusal);
        return false;
    }
    spool->count();
    std::deque<deliver::Item> items;
    while (spool->has_unread()) {
        spool->read(items);
    }
    spool->release(items.back());
    require(spool->size() == 0 && !exists(path), "a file that has been read goes");

    std::erase_if(items, [](const deliver::Item& item) { return item.octets.empty(); });
    std::size_t sound = deliver::spool_format::head_size;
    bool is_forged = false;  // libFuzzer can guess a checksum
    for (const deliver::Item& item : items) {
        sound += deliver::spool_format::entry_head_size + item.octets.size();
        is_forged |= std::ranges::count(written, item.octets) == 0;
    }
    require(is_forged || items.size() >= written.size(), "damage harms no other entry");
    require((errors.value() == 0) == (sound == content.size()), "damage is counted");
    check_mirror(items);
    return !items.empty();
}

}  // namespace

Target spool_target() {
    std::vector<Octets> parts(1);
    deliver::spool_format::append_head(parts.front());
    for (const Octets& message : sample_ipfix()) {
        parts.push_back(test::join({{parts.size() == 1 ? u8{1} : u8{0}}, message}));
    }
    Target target{.name = "spool",
                  .run = run_spool,
                  .seeds = {of_parts(parts)},
                  .words = script_words(),
                  .rounds = 200};
    parts.insert(parts.begin() + 2,
                 {test::text("damage"), test::join({{2}, Octets(16)}), parts[1]});
    target.seeds.push_back(of_parts(parts));
    return target;
}

}  // namespace weir::fuzz
