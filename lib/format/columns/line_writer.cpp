#include "format/columns/line_writer.hpp"

#include <algorithm>
#include <numeric>
#include <utility>

#include "format/json/text_value.hpp"

namespace weir::format {

using ipfix::Type;
using record::Batch;
using record::PerRecord;

LineWriter::Literal::Literal(std::string text) : size_(text.size()), padded_(std::move(text)) {
    padded_.append(digits::overrun, ' ');
}

inline u8* LineWriter::Literal::write(u8* at) const {
    const char* const text = padded_.data();
    const std::size_t size = size_;
    for (std::size_t done = 0; done < size; done += digits::overrun) {
        std::memcpy(at + done, text + done, digits::overrun);
    }
    return at + size;
}

LineWriter::LineWriter(std::span<const record::FieldName> columns, const Dialect& dialect,
                       const ipfix::Registry& registry)
    : columns_(columns),
      dialect_(dialect),
      absent_(columns.size() == 1 ? dialect.lone_absent : dialect.absent),
      lists_(registry) {
    if (!dialect.is_json) {
        for (const record::FieldName& name : columns) {
            dialect.append_text(header_, name.text);
            header_ += &name == &columns.back() ? dialect.closing : dialect.separator;
        }
    }
}

std::span<const u32> LineWriter::write(const Batch& batch, std::vector<u8>& out) {
    const Binding& binding =
        bindings_.get(batch.layout->handle(), [&] { return bind(*batch.layout); });
    const std::span sizes = std::span(sizes_).first(batch.count);
    std::ranges::fill(sizes, binding.room);
    rendered_.clear();
    rendered_ends_.assign(1, 0);
    next_rendered_ = 0;
    for (const Cell& cell : binding.cells) {
        if (cell.longest == 0) {
            render(*cell.field, batch);
        }
    }

    const std::size_t start = out.size();
    out.resize(std::accumulate(sizes.begin(), sizes.end(), start));
    u8* room = out.data() + start;
    for (std::size_t i = 0; i < sizes.size(); room += sizes[i++]) {
        cursors_[i] = room;
    }
    for (const Cell& cell : binding.cells) {
        (this->*cell.format)(cell, batch);
    }

    u8* end = room = out.data() + start;
    for (std::size_t i = 0; i < sizes.size(); ++i) {
        const auto size = static_cast<u32>(binding.last.write(cursors_[i]) - room);
        std::memmove(end, room, size);
        end += size;
        room += std::exchange(sizes[i], size);
    }
    out.resize(static_cast<std::size_t>(end - out.data()));
    return sizes;
}

std::unique_ptr<LineWriter::Binding> LineWriter::bind(const ipfix::Layout& layout) const {
    constexpr std::size_t quotes = 2;
    auto binding = std::make_unique<Binding>();
    std::string literal(dialect_.opening);
    for (const record::FieldName& name : columns_) {
        if (dialect_.is_json) {
            dialect_.append_text(literal, name.text);
            literal += ':';
        }
        if (Cell cell = bind_cell(name, layout); cell.format != nullptr) {
            binding->room += literal.size() + cell.longest + quotes;
            cell.before = Literal(std::exchange(literal, {}));
            binding->cells.push_back(std::move(cell));
        } else {
            literal += absent_;
        }
        literal += &name == &columns_.back() ? dialect_.closing : dialect_.separator;
    }
    binding->room += literal.size() + digits::overrun;
    binding->last = Literal(literal);
    return binding;
}

/// Names mean what they do in filters.
LineWriter::Cell LineWriter::bind_cell(const record::FieldName& name, const ipfix::Layout& layout) {
    const ipfix::Field* const field = name.find_in(layout);
    if (ipfix::is_unsigned(name.type)) {
        const auto number = record::NumberColumn::bind(name, layout);
        return {.format = number ? &LineWriter::format_unsigned : nullptr,
                .longest = digits::longest_decimal,
                .number = number};
    }
    if (ipfix::is_address(name.type)) {
        const auto address = record::AddressColumn::bind(name, layout);
        if (address && address->only_v4()) {
            return {.format = &LineWriter::format_ipv4,
                    .longest = digits::longest_ipv4,
                    .number = address->only_v4()};
        }
        return {.format = !address                   ? nullptr
                          : name.elements.size() > 1 ? &LineWriter::format_address<true>
                                                     : &LineWriter::format_address<false>,
                .longest = digits::longest_ipv6,
                .address = address};
    }
    if (ipfix::is_time(name.type)) {
        constexpr std::array formatters{&LineWriter::format_time<0>, &LineWriter::format_time<3>,
                                        &LineWriter::format_time<6>, &LineWriter::format_time<9>};
        const std::optional<record::Edge> edge = record::edge_of(name.elements.front());
        const auto time = field == nullptr && edge ? record::TimeColumn::bind_finest(*edge, layout)
                                                   : record::TimeColumn::bind(field);
        const int unit = static_cast<int>(name.type) - static_cast<int>(Type::date_time_seconds);
        return {.format = time ? formatters[static_cast<std::size_t>(unit)] : nullptr,
                .longest = digits::longest_time,
                .time = time};
    }
    return {.format = field != nullptr ? &LineWriter::format_rendered : nullptr, .field = field};
}

/// For values whose size is not known until they are written.
void LineWriter::render(const ipfix::Field& field, const Batch& batch) {
    batch.for_each_run(batch.all(), [&](const record::Envelope& envelope, auto at, auto end) {
        const Type type = envelope.source->type_of(field);
        for (; at < end; ++at) {
            render_value(*envelope.source, type, batch.layout->value(batch.records[at], field));
            sizes_[at] += static_cast<u32>(rendered_.size()) - rendered_ends_.back();
            rendered_ends_.push_back(static_cast<u32>(rendered_.size()));
        }
    });
}

void LineWriter::render_value(const record::Source& source, Type type, Bytes value) {
    const auto append_text = [this](std::string_view text) {
        if (text.empty() && !dialect_.is_json) {
            rendered_ += absent_;
        } else {
            dialect_.append_text(rendered_, text);
        }
    };
    if (type == Type::string) {
        append_text(as_text(ipfix::unpadded(value)));
    } else if (ipfix::is_list(type) && dialect_.is_json) {
        lists_.write_value(rendered_, source, type, value);
    } else if (ipfix::is_list(type)) {
        list_.clear();
        lists_.write_value(list_, source, type, value);
        append_text(list_);
    } else if (const TextValue text = to_text(type, value); text.is_literal) {
        rendered_ += text.text;
    } else {
        append_text(text.text);
    }
}

template <class Write>
void LineWriter::for_each_line(const Cell& cell, const Batch& batch, const Write& write) {
    for (std::size_t i = 0, count = batch.count; i < count; ++i) {
        cursors_[i] = write(cell.before.write(cursors_[i]), i);
    }
}

template <class Write>
u8* LineWriter::quoted(u8* at, const Write& write) const {
    const std::size_t size = dialect_.is_json ? 1 : 0;
    *at = '"';
    at = write(at + size);
    *at = '"';
    return at + size;
}

void LineWriter::format_unsigned(const Cell& cell, const Batch& batch) {
    PerRecord<u64> values;
    cell.number->read(batch, batch.all(), values.data());
    for_each_line(cell, batch,
                  [&](u8* at, std::size_t i) { return digits::write_decimal(at, values[i]); });
}

void LineWriter::format_ipv4(const Cell& cell, const Batch& batch) {
    PerRecord<u64> values;
    cell.number->read(batch, batch.all(), values.data());
    for_each_line(cell, batch, [&](u8* at, std::size_t i) {
        return quoted(at,
                      [&](u8* in) { return digits::write_ipv4(in, static_cast<u32>(values[i])); });
    });
}

template <bool IsEitherVersion>
void LineWriter::format_address(const Cell& cell, const Batch& batch) {
    PerRecord<net::Address> addresses;
    PerRecord<u16> present;
    const std::size_t count =
        cell.address->read(batch, batch.all(), addresses.data(), present.data());
    std::size_t next = 0;
    for_each_line(cell, batch, [&](u8* at, std::size_t i) {
        if (next == count || present[next] != i) [[unlikely]] {
            return std::ranges::copy(absent_, at).out;
        }
        return quoted(at, [&address = addresses[next++]](u8* in) {
            return IsEitherVersion && address.is_v4() ? digits::write_ipv4(in, address.v4_value())
                                                      : digits::write_ipv6(in, address);
        });
    });
}

template <unsigned Places>
void LineWriter::format_time(const Cell& cell, const Batch& batch) {
    using digits::TimeWriter;
    constexpr unsigned places_read = Places <= 3 ? 3 : 9;
    constexpr u32 unit = TimeWriter::per_second(places_read - Places);
    PerRecord<u64> times;
    if constexpr (places_read == 3) {
        cell.time->read(batch, batch.all(), times.data());
    } else {
        cell.time->read_nanoseconds(batch, batch.all(), times.data());
    }
    const bool may_be_unknown = !ipfix::is_time(cell.time->field().type);
    for_each_line(cell, batch, [&](u8* at, std::size_t i) {
        const u64 ticks = times[i] / unit;
        if (may_be_unknown && times[i] == record::TimeColumn::unknown) [[unlikely]] {
            return std::ranges::copy(absent_, at).out;
        }
        if (ticks / TimeWriter::per_second(Places) >= TimeWriter::year_10000) [[unlikely]] {
            return digits::write_decimal(at, ticks);
        }
        return quoted(at, [&](u8* in) { return times_.write<Places>(in, ticks); });
    });
}

void LineWriter::format_rendered(const Cell& cell, const Batch& batch) {
    const u32* const ends =
        &rendered_ends_[std::exchange(next_rendered_, next_rendered_ + batch.count)];
    for_each_line(cell, batch, [&](u8* at, std::size_t i) {
        std::memcpy(at, rendered_.data() + ends[i], ends[i + 1] - ends[i]);
        return at + (ends[i + 1] - ends[i]);
    });
}

}  // namespace weir::format
