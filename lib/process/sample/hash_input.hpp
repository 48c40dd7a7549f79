#pragma once

#include <span>
#include <variant>
#include <vector>

#include "record/column.hpp"

namespace weir::process::sample {

/// Hashes the keys of the records of one layout, in a form that no template changes.
class HashInput {
public:
    HashInput(std::span<const record::FieldName> keys, const ipfix::Layout& layout);

    /// `inputs` is memory to work in.
    void hash(const record::Batch& batch, u32 initial, record::PerRecord<std::vector<u8>>& inputs,
              u64* hashes) const;

private:
    std::vector<std::variant<record::AddressColumn, record::NumberColumn, record::BytesColumn>>
        columns_;
};

}  // namespace weir::process::sample
