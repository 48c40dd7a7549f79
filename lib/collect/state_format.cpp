#include "collect/state_format.hpp"

#include <fmt/format.h>
#include <xxhash.h>

#include "core/cursor.hpp"
#include "core/error.hpp"

namespace weir::collect {
namespace {

struct Kind {
    std::string_view magic;
    u32 version;  // the latest; all earlier ones are read too
};
constexpr Kind sessions_file{.magic = "WEIRSTAT", .version = 3};
constexpr Kind sequences_file{.magic = "WEIRSEQS", .version = 1};
constexpr std::size_t checksum_size = 8;

/// One description of the format serves both directions, through these two.
struct Writer {
    std::vector<u8> out;
    u32 version = 0;

    template <class T>
    void number(const T& value) {
        append_uint(out, sizeof value, static_cast<u64>(value));
    }

    template <class List, class Visit>
    void list(const List& items, const Visit& visit) {
        number(static_cast<u32>(items.size()));
        std::ranges::for_each(items, visit);
    }

    template <class T, class Visit>
    void optional(const std::optional<T>& item, const Visit& visit) {
        list(std::span(item ? &*item : nullptr, item ? 1 : 0), visit);
    }
};

struct Reader {
    Cursor in;
    u32 version = 0;

    template <class T>
    void number(T& value) {
        value = static_cast<T>(load_uint(in.take(sizeof value)));
    }

    template <class List, class Visit>
    void list(List& items, const Visit& visit) {
        for (u32 left = in.read32(); left > 0 && in.ok(); --left) {
            items.push_back({});
            visit(items.back());
        }
    }

    template <class T, class Visit>
    void optional(std::optional<T>& item, const Visit& visit) {
        if (in.read32() != 0) {
            visit(item.emplace());
        }
    }
};

template <class Archive, class Address>
void describe_address(Archive& archive, Address& address) {
    archive.number(address.high);
    archive.number(address.low);
}

template <class Archive, class Session>
void describe_key(Archive& archive, Session& session) {
    archive.list(session.input, [&](auto& letter) { archive.number(letter); });
    archive.number(session.key.protocol);
    describe_address(archive, session.key.address);
    archive.number(session.key.port);
    archive.number(session.key.local_port);
    describe_address(archive, session.key.agent);
    archive.number(session.key.domain);
}

template <class Archive, class Knowledge>
void describe_rates(Archive& archive, Knowledge& rates) {
    const auto number = [&](auto& value) { archive.number(value); };
    const auto rate = [&](auto& value) {
        number(value.population);
        number(value.size);
    };
    archive.optional(rates.domain_rate, rate);
    archive.list(rates.entries, [&](auto& each) {
        number(each.subject);
        number(each.id);
        rate(each.rate);
    });
    number(rates.has_sole_sampler);
    archive.list(rates.sequences, [&](auto& each) {
        number(each.id);
        archive.list(each.selectors, number);
    });
    if (archive.version >= 2) {
        archive.list(rates.places, [&](auto& each) {
            number(each.element);
            number(each.id);
            rate(each.rate);
        });
        archive.list(rates.tellers, [&](auto& each) {
            number(each.subject);
            number(each.id);
            number(each.layout);
        });
        archive.list(rates.overruled, number);
        number(rates.places_differ);
        number(rates.is_promised);
        number(rates.follows_sampled);
    }
    if (archive.version >= 3) {
        number(rates.has_heard);
    }
}

template <class Archive, class Session>
void describe(Archive& archive, Session& session) {
    const auto number = [&](auto& value) { archive.number(value); };
    describe_key(archive, session);
    archive.optional(session.origin.exporter, [&](auto& exporter) {
        describe_address(archive, exporter.address);
        number(exporter.port);
    });
    number(session.origin.domain);
    number(session.outgoing_domain);
    number(session.lifetime);
    archive.list(session.templates, [&](auto& each) {
        number(each.id);
        number(each.scope_count);
        archive.list(each.fields, [&](auto& field) {
            number(field.element.enterprise);
            number(field.element.id);
            number(field.length);
        });
    });
    archive.list(session.options, [&](auto& each) {
        number(each.template_id);
        archive.list(each.record, number);
    });
    number(session.boot_time);
    describe_rates(archive, session.sampling);
    if (archive.version >= 2) {
        number(session.recency);
    }
    if (archive.version >= 3) {
        for (auto& router : session.router_rates) {
            archive.optional(router, [&](auto& rates) { describe_rates(archive, rates); });
        }
    }
}

/// The checksum catches accidents. This keeps even a made-up file from harming a worker.
bool is_possible(const SavedSession& session) {
    using Knowledge = record::SamplingTable::Knowledge;
    const auto is_template = [](const SavedSession::Template& each) {
        const std::size_t size = ipfix::shortest_record(each.fields);
        const auto has_id = [](const ipfix::FieldSpec& field) {
            return field.element.id < ipfix::enterprise_bit;
        };
        return each.id >= ipfix::first_template_id && each.scope_count <= each.fields.size() &&
               size > 0 && size <= ipfix::largest_record &&
               each.fields.size() < ipfix::largest_record &&
               std::ranges::all_of(each.fields, has_id);
    };
    const auto is_record = [](const SavedSession::Options& each) {
        return each.record.size() <= ipfix::largest_message;
    };
    const auto are_rates = [](const std::optional<Knowledge>& rates) {
        const auto is_rate = [](const record::Rate& rate) { return rate.size != 0; };
        return !rates || (is_rate(rates->domain_rate.value_or(record::Rate{})) &&
                          std::ranges::all_of(rates->entries, is_rate, &Knowledge::Entry::rate) &&
                          std::ranges::all_of(rates->places, is_rate, &Knowledge::Place::rate));
    };
    return are_rates(session.sampling) && std::ranges::all_of(session.router_rates, are_rates) &&
           session.key.protocol >= Protocol::ipfix && session.key.protocol <= Protocol::sflow &&
           session.outgoing_domain != 0 && std::ranges::all_of(session.templates, is_template) &&
           std::ranges::all_of(session.options, is_record);
}

Writer begin_file(const Kind& kind) {
    Writer writer{.version = kind.version};
    append_bytes(writer.out, as_bytes(kind.magic));
    writer.number(kind.version);
    return writer;
}

std::vector<u8> end_file(Writer&& writer) {
    writer.number(u64{XXH64(writer.out.data(), writer.out.size(), 0)});
    return std::move(writer).out;
}

Reader open_file(Bytes content, const Kind& kind) {
    const Bytes checked = content.first(content.size() - std::min(content.size(), checksum_size));
    Reader reader{.in = Cursor(checked)};
    if (as_text(reader.in.take(kind.magic.size())) != kind.magic) {
        throw BadValue("it is not a state file");
    }
    reader.version = reader.in.read32();
    if (reader.version == 0 || reader.version > kind.version) {
        throw BadValue(
            fmt::format("it gives its version as {}, which this Weir cannot read", reader.version));
    }
    if (load64(content.last(checksum_size).data()) != XXH64(checked.data(), checked.size(), 0)) {
        throw BadValue("its checksum is wrong");
    }
    return reader;
}

u64 name_of(const SavedSession& session) {
    Writer writer;
    describe_key(writer, session);
    return XXH64(writer.out.data(), writer.out.size(), 0);
}

}  // namespace

std::vector<u8> encode_state(std::span<const SavedSessions::Entry> entries, Millis wall) {
    Writer writer = begin_file(sessions_file);
    writer.list(entries, [&](const SavedSessions::Entry& entry) {
        writer.number(entry.idle_since == 0 ? wall : entry.idle_since);
        describe(writer, *entry.session);
    });
    return end_file(std::move(writer));
}

std::vector<u8> encode_sequences(std::span<const SavedSessions::Entry> entries) {
    Writer writer = begin_file(sequences_file);
    writer.list(entries, [&](const SavedSessions::Entry& entry) {
        writer.number(name_of(*entry.session));
        writer.number(entry.session->sequence->load(std::memory_order_relaxed));
    });
    return end_file(std::move(writer));
}

void restore_sequences(Bytes content, std::span<const SavedSessions::Entry> entries) {
    Reader reader = open_file(content, sequences_file);
    absl::flat_hash_map<u64, u64> by_name;
    for (u32 left = reader.in.read32(); left > 0 && reader.in.ok(); --left) {
        const u64 name = reader.in.read64();
        by_name[name] = reader.in.read64();
    }
    if (!reader.in.ok()) {
        throw BadValue("its content is invalid");
    }
    for (const SavedSessions::Entry& entry : entries) {
        if (const auto found = by_name.find(name_of(*entry.session)); found != by_name.end()) {
            *entry.session->sequence = found->second;
        }
    }
}

std::vector<SavedSessions::Entry> decode_state(Bytes content) {
    Reader reader = open_file(content, sessions_file);
    std::vector<SavedSessions::Entry> entries;
    reader.list(entries, [&](SavedSessions::Entry& entry) {
        SavedSession session{.sequence = std::make_shared<std::atomic<u64>>()};
        reader.number(entry.idle_since);
        describe(reader, session);
        if (!is_possible(session) || entry.idle_since == 0) {
            reader.in.fail();
        }
        entry.session = std::make_shared<const SavedSession>(std::move(session));
    });
    if (!reader.in.ok() || !reader.in.rest().empty()) {
        throw BadValue("its content is invalid");
    }
    return entries;
}

}  // namespace weir::collect
