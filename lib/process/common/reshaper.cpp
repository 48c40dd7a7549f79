#include "process/common/reshaper.hpp"

#include <algorithm>
#include <cstring>
#include <memory>
#include <utility>

#include "ipfix/iana.hpp"

namespace weir::process {

using Kind = Reshaping::Piece::Kind;

namespace {

/// An exporter's own flow selector, unlike that of a `sample` step, gives its flows a rate.
bool names_sampler_of_flows(const record::Batch& options) {
    const ipfix::Field* id = options.layout->find(ie::selectorId);
    return options.layout->states_rate() &&
           (id == nullptr ||
            load_uint(options.layout->value(options.records[0], *id)) < record::first_own_selector);
}

/// Calls `loop(copy)`, where `copy(to, from)` moves `length` octets. For so few, a call to memcpy
/// would cost more than the copy, so it is made of chunks, of which the last may overlap.
template <std::size_t Chunk = 16, class Loop>
void with_copier(std::size_t length, const Loop& loop) {
    if (length >= Chunk) {
        loop([last = length - Chunk](u8* to, const u8* from) {
            for (std::size_t at = 0; at < last; at += Chunk) {
                std::memcpy(to + at, from + at, Chunk);
            }
            std::memcpy(to + last, from + last, Chunk);
        });
    } else if constexpr (Chunk > 1) {
        with_copier<Chunk / 2>(length, loop);
    }
}

/// All by value, as a store of octets might alias whatever the loop reads through a reference.
template <class Fill>
[[gnu::noinline]] void fill_each(u8* at, std::size_t stride, const u8* const* records,
                                 record::Selection selection, Fill fill) {
    for (std::size_t i = 0; i < selection.size(); ++i, at += stride) {
        fill(at, records[selection[i]], i);
    }
}

}  // namespace

Reshaper::Reshaper(const StageContext& context)
    : unknown_sampler(record::unknown_sampler_in(context.counters)),
      saturated(context.counters.loss(
          "saturated", "Values that did not fit their field, sent as the nearest value that fits")),
      layouts_(context.layouts),
      next_(context.next),
      oversize_(
          context.counters.loss("oversize", "Flow records dropped as too long for any message")),
      emptied_(context.counters.loss(
          "emptied", "Flow records dropped because the step removed all of their fields")),
      writer_(context.next) {}

bool Reshaper::write(const Reshaping& reshaping, const record::Batch& batch,
                     record::Selection selection, Columns columns) {
    if (reshaping.layout() == nullptr) [[unlikely]] {
        (reshaping.is_empty() ? emptied_ : oversize_) +=
            batch.layout->is_options() ? 0 : selection.size();
        return false;
    }
    reshaping_ = &reshaping;
    batch_ = &batch;
    selection_ = selection;
    used_ = 0;
    reshaping.layout()->is_fixed() && batch.layout->is_fixed() ? write_by_piece(columns)
                                                               : write_by_record(columns);
    starts_[selection.size()] = used_;
    if (const ipfix::Field* indicator = reshaping.key_indicator()) [[unlikely]] {
        for (std::size_t i = 0; i < selection.size(); ++i) {
            u8* const at = locate(i, *indicator);
            store64(at, reshaping.move_keys(load64(at)));
        }
    }
    return true;
}

u8* Reshaper::extend(std::size_t size) {
    if (octets_.size() < used_ + size) [[unlikely]] {
        octets_.resize(2 * (used_ + size));
    }
    return octets_.data() + std::exchange(used_, used_ + size);
}

void Reshaper::write_by_piece(Columns columns) {
    const std::size_t count = selection_.size();
    const std::size_t size = reshaping_->layout()->min_size();
    u8* const first = extend(count * size);
    for (std::size_t i = 0; i < count; ++i) {
        starts_[i] = i * size;
    }
    std::size_t unfit = 0;
    for (const Reshaping::Piece& piece : reshaping_->pieces()) {
        const auto for_each = [&](const auto& fill) {
            fill_each(first + piece.target.offset, size, batch_->records, selection_, fill);
        };
        const std::size_t offset = piece.first == nullptr ? 0 : piece.first->offset;
        switch (piece.kind) {
        case Kind::fields:
            with_copier(piece.last->offset + piece.last->length - offset, [&](auto copy) {
                for_each([=](u8* at, const u8* record, auto) { copy(at, record + offset); });
            });
            break;
        case Kind::constant:
            with_copier(piece.octets.size(), [&](auto copy) {
                for_each(
                    [copy, from = piece.octets.data()](u8* at, auto, auto) { copy(at, from); });
            });
            break;
        case Kind::fitted_field:
            if (piece.first->length == 4 && piece.target.length == 8 &&
                ipfix::is_unsigned(piece.first->type) &&
                ipfix::is_unsigned(piece.target.type)) {  // as for most counters that are scaled
                for_each([offset](u8* at, const u8* record, auto) {
                    store64(at, load32(record + offset));
                });
                break;
            }
            for_each([&](u8* at, const u8* record, auto) {
                unfit +=
                    fit(at, piece.target, piece.first->type, {record + offset, piece.first->length})
                        ? 0
                        : 1;
            });
            break;
        case Kind::column:
            for_each([&](u8* at, auto, std::size_t i) {
                unfit += fit(at, piece.target, piece.target.type, columns[piece.column][i]) ? 0 : 1;
            });
            break;
        }
    }
    saturated += unfit;
}

void Reshaper::write_by_record(Columns columns) {
    const ipfix::Layout& old = *batch_->layout;
    for (std::size_t i = 0; i < selection_.size(); ++i) {
        const u8* const record = batch_->records[selection_[i]];
        starts_[i] = used_;
        for (const Reshaping::Piece& piece : reshaping_->pieces()) {
            if (piece.kind == Kind::fields) {
                const Bytes last = old.value(record, *piece.last);
                const Bytes all(old.locate(record, *piece.first), last.data() + last.size());
                std::ranges::copy(all, extend(all.size()));
            } else if (piece.kind == Kind::constant) {
                std::ranges::copy(piece.octets, extend(piece.octets.size()));
            } else if (piece.kind == Kind::fitted_field) {
                append_value(piece.target, piece.first->type, old.value(record, *piece.first));
            } else {
                append_value(piece.target, piece.target.type, columns[piece.column][i]);
            }
        }
    }
}

void Reshaper::append_value(const ipfix::Field& target, ipfix::Type from, Bytes value) {
    if (!target.is_variable()) {
        saturated += fit(extend(target.length), target, from, value) ? 0 : 1;
        return;
    }
    value = target.type == ipfix::Type::string ? ipfix::unpadded(value) : value;
    if (value.size() >= ipfix::long_length) {
        *extend(1) = ipfix::long_length;
        store16(extend(2), static_cast<u16>(value.size()));
    } else {
        *extend(1) = static_cast<u8>(value.size());
    }
    std::ranges::copy(value, extend(value.size()));
}

record::Envelope Reshaper::successor(const record::Envelope& old) const {
    record::Envelope envelope = old;
    envelope.flow_keys = reshaping_->move_keys(old.flow_keys_of(*batch_->layout));
    envelope.template_id = reshaping_->keeps_template() ? old.template_id : 0;
    return envelope;
}

void Reshaper::add(const record::Envelope& envelope, std::size_t begin, std::size_t end) {
    const record::Batch written{
        .layout = reshaping_->layout(),
        .records = records_.data(),
        .sizes = reshaping_->layout()->is_fixed() ? nullptr : sizes_.data()};
    for (std::size_t i = begin; i <= end; ++i) {
        if (const std::size_t size = i == end ? 0 : starts_[i + 1] - starts_[i];
            size != 0 && size <= ipfix::largest_record) [[likely]] {
            records_[i] = &octets_[starts_[i]];
            sizes_[i] = static_cast<u16>(size);
            continue;
        }
        if (i != begin) {
            writer_.add(written, envelope, begin, i);
        }
        oversize_ += i == end || written.layout->is_options() ? 0 : 1;
        begin = i + 1;
    }
}

void Reshaper::pass_on_at(record::Rate rate, bool thins) {
    batch_->for_each_run(selection_,
                         [&](const record::Envelope& old, std::size_t begin, std::size_t end) {
                             record::Envelope envelope = successor(old);
                             envelope.rate = rate;
                             envelope.is_thinned |= thins;
                             add(envelope, begin, end);
                         });
    writer_.flush();
}

bool Reshaper::tells_flow_keys(const ipfix::Layout& layout) {
    return layout.find(ie::templateId) != nullptr && layout.find(ie::flowKeyIndicator) != nullptr &&
           layout.fields().size() == layout.scope_count() + 1U;
}

/// Rates often share a record with what flows still need, such as the boot time or an interface's
/// name.
void Reshaper::pass_without_rates(const record::Batch& options) {
    const ipfix::Layout& layout = *options.layout;
    const auto concerns = record::SamplingFields::concerns;
    if (tells_flow_keys(layout)) {
        return;
    }
    if (std::ranges::none_of(layout.fields(), concerns, &ipfix::Field::element) ||
        (layout.find(ie::flowSelectorAlgorithm) != nullptr && !names_sampler_of_flows(options))) {
        next_.push(options);
        return;
    }
    const Reshaping& reshaping = without_rates_.get(layout.handle(), [&] {
        Draft draft(layout);
        draft.remove([&](ipfix::ElementId element) {
            return concerns(element) || element == ie::intermediateProcessId;
        });
        if (draft.items.size() == draft.scope_count ||
            std::ranges::any_of(layout.fields().first(layout.scope_count()), concerns,
                                &ipfix::Field::element)) {
            draft.items.clear();
        }
        return std::make_unique<Reshaping>(std::move(draft), layouts_);
    });
    if (write(reshaping, options, options.all())) {
        pass_on();
    }
}

}  // namespace weir::process
