#pragma once

#include <string>
#include <vector>

#include "core/slot_map.hpp"
#include "ipfix/registry.hpp"
#include "record/batch.hpp"

namespace weir::format {

/// Writes records as JSON objects, with typed values under their elements' names. The values of an
/// element that repeats, and the items of a list, make an array.
class JsonWriter {
public:
    explicit JsonWriter(const ipfix::Registry& registry) : registry_(registry) {}

    /// One line. Keys that start with '@' tell where the record came from.
    void write_line(std::string& out, const record::Envelope& envelope, const ipfix::Layout& layout,
                    const u8* record);

    /// One value, whose nested templates are those of `source`.
    void write_value(std::string& out, const record::Source& source, ipfix::Type type, Bytes value,
                     unsigned depth = 0);

private:
    struct Member {
        std::string key;  // quoted, with its colon
        std::vector<const ipfix::Field*> fields;
    };
    using Members = std::vector<Member>;

    const Members& members_of(const ipfix::Layout& layout);
    void write_members(std::string& out, const record::Source& source, const ipfix::Layout& layout,
                       const u8* record, unsigned depth);
    bool write_list(std::string& out, const record::Source& source, ipfix::Type type, Bytes list,
                    unsigned depth);

    const ipfix::Registry& registry_;
    SlotMap<Members> members_;
};

}  // namespace weir::format
