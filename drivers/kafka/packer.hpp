#pragma once

#include <functional>
#include <map>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "config/config.hpp"
#include "deliver/message_decoder.hpp"
#include "drivers/kafka/essentials.hpp"
#include "export/message_builder.hpp"
#include "record/key_columns.hpp"

namespace weir::drivers::kafka {

/// Turns an output's messages into the keys and values of Kafka messages, each of which stands
/// alone.
class Packer {
public:
    using Emit = std::function<void(std::string_view key, Bytes value)>;

    Packer(const config::Output& output, std::span<const record::FieldName> by,
           const ipfix::Registry& registry)
        : output_(output), by_(by), decoder_(registry) {}

    void pack(Bytes message, const Emit& emit);
    void restart();

private:
    struct Record {
        const ipfix::Layout* layout;
        u16 template_id;
        Bytes octets;
    };

    struct Numbering {
        u32 domain = 0;
        std::map<u32, u32> sequences;  // by bucket
    };

    static std::string key_of(const record::Source& source);
    void hash(const record::Batch& batch);
    void sort(const record::Batch& batch);
    u32& sequence_of(const record::Source& source, u32 bucket);
    void build(const record::Source& source, ipfix::Header header, u32 bucket,
               std::span<const Record> records);

    const config::Output& output_;
    std::span<const record::FieldName> by_;
    deliver::MessageDecoder decoder_;
    SlotMap<record::KeyColumns> bindings_;
    SlotMap<Essentials> essentials_;
    std::vector<Numbering> numbering_;  // by the slot of a source
    record::PerRecord<u64> hashes_{};
    std::map<u32, std::vector<Record>> buckets_;
    std::vector<Record> news_;  // essential options records of the present message
    exporting::Messages value_;
};

}  // namespace weir::drivers::kafka
