#pragma once

#include <string>
#include <vector>

#include "core/slot_map.hpp"
#include "ipfix/registry.hpp"
#include "record/batch.hpp"

namespace weir::format {

/// Writes records as JSON objects, with typed values under their elements' names. The values of an
/// element that repeats, and the items of a list, make an array. This is the plain way, for any
/// value; `JsonLineWriter` has the fast one for the usual ones.
class JsonWriter {
public:
    struct Member {
        std::string key;  // quoted, with its colon
        std::vector<const ipfix::Field*> fields;
    };
    using Members = std::vector<Member>;

    explicit JsonWriter(const ipfix::Registry& registry) : registry_(registry) {}

    /// One line. Keys that start with '@' tell where the record came from.
    void write_line(std::string& out, const record::Envelope& envelope, const ipfix::Layout& layout,
                    const u8* record);

    /// One value, whose nested templates are those of `source`.
    void write_value(std::string& out, const record::Source& source, ipfix::Type type, Bytes value,
                     unsigned depth = 0);

    const Members& members_of(const ipfix::Layout& layout);
    /// Its key and its value.
    void write_member(std::string& out, const record::Source& source, const ipfix::Layout& layout,
                      const u8* record, const Member& member, unsigned depth = 0);

private:
    void write_members(std::string& out, const record::Source& source, const ipfix::Layout& layout,
                       const u8* record, unsigned depth);
    bool write_list(std::string& out, const record::Source& source, ipfix::Type type, Bytes list,
                    unsigned depth);

    const ipfix::Registry& registry_;
    SlotMap<Members> members_;
};

}  // namespace weir::format
