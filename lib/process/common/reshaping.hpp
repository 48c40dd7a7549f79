#pragma once

#include <span>
#include <vector>

#include "process/common/draft.hpp"
#include "record/rate_reader.hpp"

namespace weir::process {

/// A draft, compiled to the few copies that make a new record out of an old one.
class Reshaping {
public:
    struct Piece {
        enum class Kind : u8 { fields, constant, fitted_field, column };

        Kind kind = Kind::constant;
        const ipfix::Field* first = nullptr;
        const ipfix::Field* last = nullptr;  // of neighbouring fields that are copied as they are
        std::vector<u8> octets;
        u16 column = 0;
        ipfix::Field target;  // the first that the piece fills
    };

    Reshaping(Draft draft, ipfix::LayoutPool& layouts);

    /// Null if no record can have the drafted fields, as they are none or too many.
    const ipfix::Layout* layout() const { return layout_; }
    bool is_empty() const { return is_empty_; }
    bool changes_nothing() const { return changes_nothing_; }
    bool keeps_template() const { return keeps_template_; }
    std::span<const Piece> pieces() const { return pieces_; }

    /// For each new field, the old one that it stands for, or null. Positions in the draft do not
    /// hold, as what is left of a rate is taken out of it.
    std::span<const ipfix::Field* const> predecessors() const { return predecessors_; }

    /// A flowKeyIndicator of the old fields, for the new.
    u64 move_keys(u64 keys) const;

    /// The new records' own flowKeyIndicator, if it needs `move_keys`.
    const ipfix::Field* key_indicator() const { return key_indicator_; }

    /// For the old records.
    const record::RateReader& rates() const { return rates_; }

    /// Whether the new records would no longer lead to the rate that the old ones have.
    bool hides_rate(const record::Envelope& envelope) const;

private:
    void map_keys(Draft& draft);
    void add_piece(const Draft::Item& item, const ipfix::Field& target);

    record::RateReader rates_;
    ipfix::LayoutPtr owned_;  // null for the original, which must not be kept alive by its bindings
    const ipfix::Layout* layout_ = nullptr;
    std::vector<Piece> pieces_;
    std::vector<const ipfix::Field*> predecessors_;
    std::vector<u64> key_bits_;  // the new ones, for each old field
    const ipfix::Field* key_indicator_ = nullptr;
    bool keeps_template_;
    bool is_empty_ = false;
    bool changes_nothing_ = false;
    bool moves_keys_ = false;
    bool loses_sampler_ = false;
    bool loses_place_ = false;
    bool states_rate_ = false;  // the step gives the records a rate of the operator's
};

/// Writes a value of type `from` to a fixed-length field. False if only the nearest value fits.
bool fit(u8* at, const ipfix::Field& target, ipfix::Type from, Bytes value);

}  // namespace weir::process
