#include "process/enrich/table.hpp"

#include <fmt/format.h>

#include <sys/stat.h>
#include <algorithm>
#include <map>
#include <mutex>
#include <optional>
#include <utility>

#include "core/csv_file.hpp"
#include "core/file_witness.hpp"
#include "core/text.hpp"
#include "process/enrich/maxmind.hpp"
#include "record/key_columns.hpp"
#include "record/value.hpp"

namespace weir::process::enrich {
namespace {

Table read_csv(const Spec& spec) {
    std::vector<CsvColumn> columns;
    const auto want = [&](const Column& column) { columns.push_back({.names = {column.name}}); };
    std::ranges::for_each(spec.exact, want);
    if (spec.prefix) {
        want(*spec.prefix);
    }
    const std::size_t keys = columns.size();
    std::ranges::for_each(spec.added, want);
    Table::Builder builder(spec);
    for_each_row(
        *spec.file, columns,
        [&](std::span<const std::string> cells, unsigned /*line*/) {
            builder.add_key(cells.first(keys), builder.add_row(cells.subspan(keys)));
        },
        true);
    return std::move(builder).finish();
}

Table read_file_of(const Spec& spec) {
    return is_maxmind(*spec.file) ? read_maxmind(spec) : read_csv(spec);
}

/// All that decides what a table holds. Source and destination fields read their columns alike.
std::string signature_of(const Spec& spec) {
    struct stat file{};
    stat(spec.file->c_str(), &file);
    std::string signature = fmt::format("{} {} {} {}.{}\n{}", file.st_dev, file.st_ino,
                                        file.st_size, file.st_ctim.tv_sec, file.st_ctim.tv_nsec,
                                        spec.prefix ? spec.prefix->name : "");
    for (const auto* columns : {&spec.exact, &spec.added}) {
        for (const auto& [name, field] : *columns) {
            const ipfix::ElementId element = record::syntax_of(field);
            signature += fmt::format("\n{} {} {} {}/{} {}", columns == &spec.exact, name,
                                     static_cast<int>(field.type), element.enterprise, element.id,
                                     field.elements.size());
        }
    }
    return signature;
}

}  // namespace

std::shared_ptr<const Table> Table::load(const Spec& spec) {
    static std::mutex mutex;
    static std::map<std::string, std::weak_ptr<const Table>> loaded;
    const std::scoped_lock lock(mutex);
    std::erase_if(loaded, [](const auto& each) { return each.second.expired(); });
    std::weak_ptr<const Table>& known = loaded[signature_of(spec)];
    std::shared_ptr<const Table> table = known.lock();
    if (!table) {
        Digest content;
        const FileWitness witness(content);
        Table read = read_file_of(spec);
        read.content_ = content;
        known = table = std::make_shared<const Table>(std::move(read));
    }
    FileWitness::show(Bytes(reinterpret_cast<const u8*>(&table->content_), sizeof(Digest)));
    return table;
}

void Table::find(const Digest* exact, const net::Address* addresses, std::size_t count,
                 u32* rows) const {
    if (!has_exact_) {
        prefixes_.front().find({addresses, count}, rows);
        return;
    }
    for (std::size_t i = 0; i < count; ++i) {
        by_exact_.prefetch(exact[i]);
    }
    for (std::size_t i = 0; i < count; ++i) {
        const auto found = by_exact_.find(exact[i]);
        rows[i] = found == by_exact_.end() ? none
                  : has_prefix_            ? prefixes_[found->second].find(addresses[i])
                                           : found->second;
    }
}

Table::Builder::Builder(const Spec& spec) : spec_(spec), entries_(spec.exact.empty() ? 1 : 0) {
    table_.columns_ = spec.added.size();
    table_.has_exact_ = !spec.exact.empty();
    table_.has_prefix_ = spec.prefix.has_value();
}

u32 Table::Builder::add_row(std::span<const std::string> texts) {
    const std::size_t starts_before = table_.starts_.size();
    Digest digest = table_.seed_;
    for (std::size_t column = 0; column < texts.size(); ++column) {
        const std::optional<std::vector<u8>> value =
            texts[column].empty()
                ? std::nullopt
                : record::encode_bare_value(spec_.added[column].field, texts[column]);
        const Bytes octets = value ? Bytes(*value) : Bytes();
        if (table_.octets_.size() + octets.size() > largest_uint(4)) {
            throw BadValue("the table's values take over 4 GiB");
        }
        append_bytes(table_.octets_, octets);
        table_.starts_.push_back(static_cast<u32>(table_.octets_.size()));
        digest.add(octets);
    }
    const auto [row, is_new] = rows_.try_emplace(digest, rows_.size());
    if (!is_new) {
        table_.starts_.resize(starts_before);
        table_.octets_.resize(table_.starts_.back());
    }
    return row->second;
}

void Table::Builder::add_key(std::span<const std::string> texts, u32 row) {
    Digest key = table_.seed_;
    for (std::size_t column = 0; column < spec_.exact.size(); ++column) {
        record::FieldName field = spec_.exact[column].field;
        if (ipfix::is_address(field.type)) {
            field.type = texts[column].find(':') == std::string::npos ? ipfix::Type::ipv4_address
                                                                      : ipfix::Type::ipv6_address;
        }
        record::add_value(key, field.type, *record::encode_bare_value(field, texts[column]));
    }
    u32 known = row;
    if (spec_.prefix) {
        const net::Prefix prefix = net::Prefix::parse(texts.back());
        const u32 group = spec_.exact.empty()
                              ? 0
                              : table_.by_exact_.try_emplace(key, entries_.size()).first->second;
        entries_.resize(std::max<std::size_t>(entries_.size(), group + 1));
        entries_[group].push_back({.prefix = prefix, .value = row});
        for (const u64 word : {prefix.first().high, prefix.first().low, u64{prefix.length}}) {
            key.add(word);
        }
        known = keys_.try_emplace(key, row).first->second;
    } else {
        known = table_.by_exact_.try_emplace(key, row).first->second;
    }
    if (known != row) {
        throw BadValue(fmt::format("an earlier row has other values for {}",
                                   quote(fmt::to_string(fmt::join(texts, ", ")))));
    }
}

Table Table::Builder::finish() && {
    keys_ = {};
    table_.prefixes_.reserve(entries_.size());
    for (const auto& entries : entries_) {
        table_.prefixes_.emplace_back(entries);
    }
    table_.starts_.shrink_to_fit();
    table_.octets_.shrink_to_fit();
    return std::move(table_);
}

}  // namespace weir::process::enrich
