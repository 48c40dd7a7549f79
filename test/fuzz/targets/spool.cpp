// A spool file. The first part is its head. Each other part is damage, or if it starts with the
// kind of an entry, a message that gets a right length and checksum.
#include "deliver/spool.hpp"

#include "deliver/spool_codec.hpp"
#include "format/encoder.hpp"
#include "test/fuzz/support/samples.hpp"
#include "test/fuzz/support/strict_json.hpp"
#include "test/fuzz/support/strict_reader.hpp"
#include "test/support/messages.hpp"

namespace weir::fuzz {
namespace {

using deliver::spool_format::Entry;

/// Whatever the entries hold, what a new collector is sent for them is valid.
class Replayer {
public:
    void take(const Entry& entry) {
        const std::optional<exporting::Message> message = reader_.read(entry);
        if (!message || !message->before) {
            return;
        }
        exporting::LossLedger::Totals().add(message->octets(), *message->before);
        format::Encoded lines;
        json_->encode(*message, lines);
        for (std::size_t at = 0; const format::Piece& piece : lines.pieces) {
            require(is_json_line(as_text(Bytes(lines.octets).subspan(at, piece.size))),
                    "JSON is valid");
            at += piece.size;
        }
        exporting::Announcer announcer;
        exporting::AnnouncementWriter writer({});
        writer.write(announcer, message->latest(), {}, {});
        StrictReader collector({.is_reliable = true});
        writer.messages.for_each([&](Bytes each, auto& /*tally*/) { collector.read(each); });
    }

private:
    deliver::SpoolReader reader_{test::registry()};
    std::unique_ptr<format::Encoder> json_ = format::make_encoder(
        {.registry = test::registry(), .settings = {.format = exporting::Format::json}});
};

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
        deliver::spool_format::append_entry(content, {.kind = static_cast<Entry::Kind>(part[0]),
                                                      .records = 1,
                                                      .options_records = 1,
                                                      .message = message});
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
    Replayer replayer;
    std::vector<Octets> found;
    deliver::Spool::Position last;
    while (spool->has_unread()) {
        spool->read([&](const Entry& entry, deliver::Spool::Position end) {
            replayer.take(entry);
            last = end;
            if (!entry.message.empty()) {
                found.emplace_back(entry.message.begin(), entry.message.end());
            }
        });
    }
    spool->release(last);
    require(spool->size() == 0 && !exists(path), "a file that has been read goes");

    std::size_t sound = deliver::spool_format::head_size;
    bool is_forged = false;  // libFuzzer can guess a checksum
    for (const Octets& message : found) {
        sound += deliver::spool_format::entry_head_size + message.size();
        is_forged |= std::ranges::count(written, message) == 0;
    }
    require(is_forged || found.size() >= written.size(), "damage harms no other entry");
    require((errors.value() == 0) == (sound == content.size()), "damage is counted");
    return !found.empty();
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
