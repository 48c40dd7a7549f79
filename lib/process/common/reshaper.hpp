#pragma once

#include <array>
#include <optional>
#include <span>
#include <vector>

#include "process/common/reshaping.hpp"
#include "process/step.hpp"
#include "record/batch_writer.hpp"

namespace weir::process {

/// What every step that changes records has in common: it writes the new records, lets the step
/// edit them in place, and passes them on with their Flow Keys and sampling rate intact.
class Reshaper {
public:
    /// For each of a draft's columns, a value for each selected record.
    using Columns = std::span<const record::PerRecord<Bytes>>;

    explicit Reshaper(const StageContext& context);

    /// Writes a new record for each selected one, of which there must be some. If no record can
    /// have the drafted fields, it counts them as dropped and returns false.
    bool write(const Reshaping& reshaping, const record::Batch& batch, record::Selection selection,
               Columns columns = {});

    /// Where a field of the new record at this position of the selection starts.
    u8* locate(std::size_t position, const ipfix::Field& field) {
        u8* const record = &octets_[starts_[position]];
        return field.hops == 0 ? record + field.offset
                               : record + (reshaping_->layout()->locate(record, field) - record);
    }

    /// Passes on what was written last. `amend` may change each envelope.
    template <class Amend>
    void pass_on(const Amend& amend) {
        const bool may_have_rates = !batch_->layout->is_options();
        const auto add_stretch = [&](const record::Envelope& old, std::optional<record::Rate> rate,
                                     std::size_t begin, std::size_t end) {
            record::Envelope envelope = successor(old);
            envelope.rate = rate.value_or(envelope.rate);
            amend(envelope);
            add(envelope, begin, end);
        };
        batch_->for_each_run(
            selection_, [&](const record::Envelope& old, std::size_t begin, std::size_t end) {
                if (may_have_rates && reshaping_->hides_rate(old)) [[unlikely]] {
                    unknown_sampler += reshaping_->rates().for_each_stretch(
                        *batch_, selection_.subspan(begin, end - begin),
                        [&](const record::Envelope&, record::Rate rate, std::size_t from,
                            std::size_t to) { add_stretch(old, rate, begin + from, begin + to); });
                } else {
                    add_stretch(old, std::nullopt, begin, end);
                }
            });
        writer_.flush();
    }
    void pass_on() {
        pass_on([](record::Envelope&) {});
    }

    /// The same for a step that has read the records' rate itself, and says what it is now.
    void pass_on_at(record::Rate rate, bool thins = false);

    /// Whether options records are Flow Keys records, which a step that changes records leaves out.
    /// Those of the new records come from their envelopes.
    static bool tells_flow_keys(const ipfix::Layout& layout);

    /// Passes on options records, less what they say of sampling rates.
    void pass_without_rates(const record::Batch& options);

    Counter& unknown_sampler;
    Counter& saturated;

private:
    void write_by_piece(Columns columns);
    void write_by_record(Columns columns);
    u8* extend(std::size_t size);
    void append_value(const ipfix::Field& target, ipfix::Type from, Bytes value);
    record::Envelope successor(const record::Envelope& old) const;
    void add(const record::Envelope& envelope, std::size_t begin, std::size_t end);

    ipfix::LayoutPool& layouts_;
    record::Consumer& next_;
    Counter& oversize_;
    Counter& emptied_;
    const Reshaping* reshaping_ = nullptr;
    const record::Batch* batch_ = nullptr;
    record::Selection selection_;
    std::vector<u8> octets_;
    std::size_t used_ = 0;
    std::array<std::size_t, record::batch_capacity + 1> starts_{};
    record::PerRecord<const u8*> records_{};
    record::PerRecord<u16> sizes_{};
    record::BatchWriter writer_;
    SlotMap<Reshaping> without_rates_;
};

}  // namespace weir::process
