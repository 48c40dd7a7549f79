#include "process/sample/hash_input.hpp"

#include "process/sample/bob_hash.hpp"

namespace weir::process::sample {

HashInput::HashInput(std::span<const record::FieldName> keys, const ipfix::Layout& layout) {
    const auto add = [this](const auto& column) {
        if (column) {
            columns_.emplace_back(*column);
        }
    };
    for (const record::FieldName& key : keys) {
        ipfix::is_address(key.type) ? add(record::AddressColumn::bind(key, layout))
        : ipfix::natural_length(key.type) <= 8
            ? add(record::NumberColumn::bind(key, layout))
            : add(record::BytesColumn::bind(key.find_in(layout)));
    }
}

void HashInput::hash(const record::Batch& batch, u32 initial,
                     record::PerRecord<std::vector<u8>>& inputs, u64* hashes) const {
    for (const auto& column : columns_) {
        if (const auto* address = std::get_if<record::AddressColumn>(&column)) {
            record::PerRecord<net::Address> addresses;
            record::PerRecord<u16> present;
            for (std::size_t i =
                     address->read(batch, batch.all(), addresses.data(), present.data());
                 i-- > 0;) {
                if (!addresses[i].is_v4()) {
                    append_uint(inputs[present[i]], 8, addresses[i].high);
                }
                append_uint(inputs[present[i]], addresses[i].is_v4() ? 4 : 8, addresses[i].low);
            }
        } else if (const auto* number = std::get_if<record::NumberColumn>(&column)) {
            record::PerRecord<u64> numbers;
            number->read_widened(batch, batch.all(), numbers.data());
            const u16 width = ipfix::natural_length(number->field().type);
            for (u16 i = 0; i < batch.count; ++i) {
                append_uint(inputs[i], width, numbers[i]);
            }
        } else {
            record::PerRecord<Bytes> values;
            std::get<record::BytesColumn>(column).read(batch, batch.all(), values.data());
            for (u16 i = 0; i < batch.count; ++i) {
                append_bytes(inputs[i], values[i]);
            }
        }
    }
    for (u16 i = 0; i < batch.count; ++i) {
        hashes[i] = bob_hash(inputs[i], initial);
        inputs[i].clear();
    }
}

}  // namespace weir::process::sample
