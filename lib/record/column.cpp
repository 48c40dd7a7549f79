#include "record/column.hpp"

#include <algorithm>
#include <utility>

#include "core/endian.hpp"
#include "record/post_counters.hpp"

namespace weir::record {
namespace {

/// `Walks` is for a field behind a variable-length one, whose place differs in each record.
template <unsigned Width, bool Walks>
void read_numbers(const ipfix::Field& field, const Batch& batch, Selection selection, u64* out) {
    const u8* const* const records = batch.records;
    const std::size_t offset = field.offset;
#pragma GCC unroll 4
    for (const u16 index : selection) {
        *out++ = load_uint<Width>(Walks ? batch.layout->locate(records[index], field)
                                        : records[index] + offset);
    }
}

template <bool Walks, unsigned... Less>
constexpr auto kernels_by_width(std::integer_sequence<unsigned, Less...> /*widths*/) {
    return std::array{read_numbers<Less + 1, Walks>...};
}

std::optional<ipfix::Field> find_outgoing(ipfix::ElementId counter, const ipfix::Layout& layout) {
    const auto* found =
        std::ranges::find(post_counters, ipfix::forward_of(counter), &PostCounter::incoming);
    const ipfix::Field* const outgoing =
        found == post_counters.end()
            ? nullptr
            : layout.find({.enterprise = counter.enterprise, .id = found->outgoing.id});
    return outgoing == nullptr ? std::nullopt : std::optional(*outgoing);
}

}  // namespace

std::optional<NumberColumn> NumberColumn::bind(const ipfix::Field* field) {
    if (field == nullptr || field->length == 0 || field->length > 8) {
        return std::nullopt;
    }
    return bind_part(*field, 0, field->length);
}

std::optional<NumberColumn> NumberColumn::bind(const FieldName& name, const ipfix::Layout& layout) {
    const ipfix::Field* field = name.find_in(layout);
    if (field == nullptr && name.is_domain) {
        return NumberColumn({.element = name.elements.front(), .length = 4, .type = name.type},
                            read_domains);
    }
    std::optional<NumberColumn> column = bind(field);
    if (column && name.measures_traffic && name.elements.size() > 1) {
        column->outgoing_ = find_outgoing(field->element, layout);
        if (const ipfix::Field* reverse = name.find_reverse_in(layout);
            reverse != nullptr && reverse != field) {
            column->reverse_ = *reverse;
            column->reverse_outgoing_ = find_outgoing(reverse->element, layout);
        }
    }
    return column;
}

void NumberColumn::combine(const Batch& batch, Selection selection, u64* out) const {
    PerRecord<u64> other;
    if (outgoing_) {
        bind_part(*outgoing_, 0, outgoing_->length).read(batch, selection, other.data());
        for (std::size_t i = 0; i < selection.size(); ++i) {
            out[i] = out[i] != 0 ? out[i] : other[i];
        }
    }
    if (reverse_) {
        NumberColumn reverse = bind_part(*reverse_, 0, reverse_->length);
        reverse.outgoing_ = reverse_outgoing_;
        reverse.read(batch, selection, other.data());
        for (std::size_t i = 0; i < selection.size(); ++i) {
            out[i] += other[i];
        }
    }
}

void NumberColumn::read_domains(const ipfix::Field& /*field*/, const Batch& batch,
                                Selection selection, u64* out) {
    batch.for_each_run(selection,
                       [&](const Envelope& envelope, std::size_t begin, std::size_t end) {
                           std::fill(out + begin, out + end, envelope.origin().domain);
                       });
}

void NumberColumn::read_widened(const Batch& batch, Selection selection, u64* out) const {
    read(batch, selection, out);
    if (!ipfix::is_unsigned(field_.type)) {
        for (u64& number : std::span(out, selection.size())) {
            number = widen(field_.type, field_.length, number);
        }
    }
}

NumberColumn NumberColumn::bind_part(const ipfix::Field& field, u16 offset, u16 width) {
    constexpr auto widths = std::make_integer_sequence<unsigned, 8>();
    static constexpr auto direct = kernels_by_width<false>(widths);
    static constexpr auto walking = kernels_by_width<true>(widths);
    ipfix::Field part = field;
    part.offset += offset;
    part.length = width;
    return {part, (field.hops == 0 ? direct : walking)[width - 1]};
}

std::optional<BytesColumn> BytesColumn::bind(const ipfix::Field* field) {
    return field == nullptr ? std::nullopt : std::optional(BytesColumn(*field));
}

void BytesColumn::read(const Batch& batch, Selection selection, Bytes* out) const {
    const ipfix::Field field = field_;
    for (std::size_t i = 0; i < selection.size(); ++i) {
        out[i] = batch.layout->value(batch.records[selection[i]], field);
    }
    if (field.type == ipfix::Type::string) {
        std::transform(out, out + selection.size(), out, ipfix::unpadded);
    }
}

std::optional<AddressColumn> AddressColumn::bind(const FieldName& name,
                                                 const ipfix::Layout& layout) {
    AddressColumn column;
    for (const ipfix::ElementId element : name.elements) {
        const ipfix::Field* field = layout.find(element);
        if (field != nullptr && field->length == 4) {
            column.v4_ = NumberColumn::bind(field);
        } else if (field != nullptr && field->length == 16) {
            column.v6_ = *field;
        }
    }
    return column.v4_ || column.v6_ || name.is_exporter ? std::optional(column) : std::nullopt;
}

std::size_t AddressColumn::read(const Batch& batch, Selection selection, net::Address* out,
                                u16* present) const {
    if (!v4_ && !v6_) {
        std::size_t count = 0;
        batch.for_each_run(
            selection, [&](const Envelope& envelope, std::size_t at, std::size_t end) {
                const std::optional<net::Endpoint> exporter = envelope.origin().exporter;
                for (; exporter && at < end; ++at, ++count) {
                    out[count] = exporter->address;
                    present[count] = selection[at];
                }
            });
        return count;
    }
    if (v6_) {
        for (std::size_t i = 0; i < selection.size(); ++i) {
            out[i] = net::Address::load_v6(batch.layout->locate(batch.records[selection[i]], *v6_));
        }
    }
    if (v4_) {
        PerRecord<u64> values;
        v4_->read(batch, selection, values.data());
        for (std::size_t i = 0; i < selection.size(); ++i) {
            if (!v6_ || values[i] != 0 || out[i] == net::Address{}) {
                out[i] = net::Address::v4(static_cast<u32>(values[i]));
            }
        }
    }
    std::memmove(present, selection.data(), selection.size_bytes());
    return selection.size();
}

}  // namespace weir::record
