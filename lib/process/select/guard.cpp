#include "process/select/guard.hpp"

#include <xxhash.h>

#include <algorithm>

#include "core/hash.hpp"
#include "ipfix/iana.hpp"
#include "record/key_columns.hpp"

namespace weir::process::filter {

void Guard::Keys::add(u128 first, u128 last) {
    ranges.emplace_back(first, last);
    hash = hash_word(hash_word(hash + 1, static_cast<u64>(first >> 64)),
                     static_cast<u64>(first + (3 * last)));
}

void Guard::tie_to_exporter(std::span<Guard> guards) {
    const auto found = std::ranges::find_if(guards, [](const Guard& guard) {
        const Term& term = guard.terms.front();
        return guard.terms.size() == 1 && term.field.is_exporter && term.keys->ranges.size() == 1 &&
               term.keys->ranges.front().first == term.keys->ranges.front().second;
    });
    if (found == guards.end()) {
        return;
    }
    const Term& exporter = found->terms.front();
    for (Guard& guard : guards) {
        for (Term& term : guard.terms) {
            if (term.kind == Kind::number && term.field.type == ipfix::Type::unsigned32) {
                term.exporter = {.field = exporter.field,
                                 .address = exporter.keys->ranges.front().first};
            }
        }
    }
}

u64 Guard::key_of(Bytes text) {
    text = ipfix::unpadded(text);
    return XXH3_64bits(text.data(), text.size());
}

bool Guard::is_about_kind() const {
    return std::ranges::any_of(terms, [](const Term& term) {
        const ipfix::ElementId element = term.field.elements.front();
        return ipfix::natural_length(term.field.type) == 1 || record::is_port(element) ||
               element == ie::tcpControlBits;
    });
}

u64 Guard::fingerprint() const {
    u64 hash = 1;
    for (const Term& term : terms) {
        hash = hash_word(hash, key_of(as_bytes(term.field.text)));
        if (term.exporter) {
            hash = hash_word(hash, static_cast<u64>(term.exporter->address));
        }
        hash = hash_word(hash, term.keys->hash);
    }
    return hash;
}

}  // namespace weir::process::filter
