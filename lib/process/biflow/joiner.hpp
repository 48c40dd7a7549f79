#pragma once

#include <absl/container/flat_hash_map.h>

#include <span>
#include <utility>
#include <vector>

#include "process/common/held_records.hpp"
#include "record/batch_writer.hpp"

namespace weir::process::biflow {

/// The values of biflowDirection.
enum class Direction : u8 { arbitrary = 0, initiator = 1, perimeter = 3 };

/// Writes the two directions of a flow as one record (RFC 5103), and passes that on.
class Joiner {
public:
    /// A biflow has its `keys` only once.
    Joiner(std::span<const record::FieldName> keys, const StageContext& context);

    /// Whether two records would make one that fits a message.
    static bool can_join(const HeldRecords::Record& one, const HeldRecords::Record& other);

    /// Whether that holds of any two records of the batches that it has been told to expect.
    bool can_join_all() const { return can_join_all_; }
    void expect(const record::Batch& batch);

    void join(const HeldRecords::Record& forward, const HeldRecords::Record& reverse,
              Direction direction);

    /// Passes on a record as it is, in its turn. It must stay where it is until `flush`.
    void pass(const HeldRecords::Record& record) {
        writer_.add(record.layout, record.envelope, record.octets);
    }
    void flush();

private:
    /// Neighbouring fields of the reverse record, or one whose time counts from its Export Time.
    struct Part {
        const ipfix::Field* first;
        const ipfix::Field* last;
        bool is_delta_time;
    };

    struct Plan {
        ipfix::LayoutPtr layout;
        std::vector<Part> parts;
        bool omits_fields = false;
    };

    bool has_reverse(ipfix::ElementId element) const;
    const Plan& plan_for(const ipfix::Layout& forward, const ipfix::Layout& reverse);
    Plan make_plan(const ipfix::Layout& forward, const ipfix::Layout& reverse) const;

    std::span<const record::FieldName> keys_;
    ipfix::LayoutPool& layouts_;
    Counter& unreversed_;
    absl::flat_hash_map<std::pair<u64, u64>, Plan> plans_;  // by the serials of the layouts
    std::pair<u64, u64> latest_serials_;
    const Plan* latest_plan_ = nullptr;
    bool can_join_all_ = true;
    RawBuffer<u8> octets_;
    u8* end_;  // of the records in those
    record::BatchWriter writer_;
};

}  // namespace weir::process::biflow
