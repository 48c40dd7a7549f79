#include "process/enrich/maxmind.hpp"

#include <absl/container/flat_hash_map.h>
#include <fmt/format.h>
#include <maxminddb.h>

#include <algorithm>
#include <cerrno>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "core/file_witness.hpp"
#include "core/text.hpp"

namespace weir::process::enrich {
namespace {

class Database : Pinned {
public:
    explicit Database(const std::filesystem::path& path)
        : status_(MMDB_open(path.c_str(), MMDB_MODE_MMAP, &handle)) {
        if (status_ == MMDB_SUCCESS) {
            FileWitness::show({handle.file_content, static_cast<std::size_t>(handle.file_size)});
        }
    }
    ~Database() {
        if (status_ == MMDB_SUCCESS) {
            MMDB_close(&handle);
        }
    }

    int status() const { return status_; }

    MMDB_s handle{};

private:
    int status_;
};

/// Nothing for a map or an array.
std::optional<std::string> text_of(const MMDB_entry_data_s& data) {
    switch (data.type) {
    case MMDB_DATA_TYPE_UTF8_STRING:
        return std::string(data.utf8_string, data.data_size);
    case MMDB_DATA_TYPE_BYTES:
        return fmt::format("0x{:02x}", fmt::join(Bytes(data.bytes, data.data_size), ""));
    case MMDB_DATA_TYPE_UINT16:
        return fmt::to_string(data.uint16);
    case MMDB_DATA_TYPE_UINT32:
        return fmt::to_string(data.uint32);
    case MMDB_DATA_TYPE_INT32:
        return fmt::to_string(data.int32);
    case MMDB_DATA_TYPE_UINT64:
        return fmt::to_string(data.uint64);
    case MMDB_DATA_TYPE_DOUBLE:
        return fmt::to_string(data.double_value);
    case MMDB_DATA_TYPE_FLOAT:
        return fmt::to_string(data.float_value);
    case MMDB_DATA_TYPE_BOOLEAN:
        return data.boolean ? "true" : "false";
    default:
        return std::nullopt;
    }
}

class Walk {
public:
    explicit Walk(const Spec& spec)
        : spec_(spec), database_(*spec.file), builder_(spec), found_(spec.added.size()) {
        require(database_.status());
        for (const Column& column : spec.added) {
            const std::vector<std::string_view> parts = split(column.name, '.');
            paths_.emplace_back(parts.begin(), parts.end());
        }
        // A sound tree reaches each node once, but for those that it shares.
        visits_left_ = (4 * u64{database_.handle.metadata.node_count}) + 1024;
    }

    Table run() && {
        const bool is_v4 = database_.handle.metadata.ip_version == 4;
        visit(0, 0, is_v4 ? v4_depth : 0);
        for (std::size_t column = 0; column < found_.size(); ++column) {
            if (!found_[column]) {
                throw BadValue(fmt::format("no entry of {} has {}", quote(spec_.file->string()),
                                           quote(spec_.added[column].name)));
            }
        }
        return std::move(builder_).finish();
    }

private:
    /// IPv4 lies under ::/96.
    static constexpr unsigned v4_depth = 96;

    void require(int status) const {
        if (status != MMDB_SUCCESS) {
            throw BadValue(fmt::format(
                "cannot read the MaxMind database {}: {}", quote(spec_.file->string()),
                status == MMDB_FILE_OPEN_ERROR ? error_text(errno) : MMDB_strerror(status)));
        }
    }

    /// Other ranges, such as that of 6to4, lead to the IPv4 nodes again, and are left out.
    void visit(u64 node, u128 address, unsigned depth) {
        if (depth == v4_depth && address == 0) {
            v4_node_ = node;
        } else if (node == v4_node_) {
            return;
        }
        require(depth == 128 || visits_left_-- == 0 ? MMDB_CORRUPT_SEARCH_TREE_ERROR
                                                    : MMDB_SUCCESS);
        MMDB_search_node_s children{};
        require(MMDB_read_node(&database_.handle, static_cast<u32>(node), &children));
        follow(children.left_record_type, children.left_record, children.left_record_entry, address,
               depth + 1);
        follow(children.right_record_type, children.right_record, children.right_record_entry,
               address | u128{1} << (127 - depth), depth + 1);
    }

    void follow(u8 type, u64 node, MMDB_entry_s entry, u128 address, unsigned depth) {
        require(type == MMDB_RECORD_TYPE_INVALID ? MMDB_CORRUPT_SEARCH_TREE_ERROR : MMDB_SUCCESS);
        if (type == MMDB_RECORD_TYPE_SEARCH_NODE) {
            visit(node, address, depth);
        } else if (type == MMDB_RECORD_TYPE_DATA) {
            const auto [row, is_new] = rows_.try_emplace(entry.offset);
            row->second = is_new ? builder_.add_row(cells_of(entry)) : row->second;
            if (address >> 32 == 0) {
                builder_.add_prefix({.address = net::Address::v4(static_cast<u32>(address)),
                                     .length = std::max(depth, v4_depth)},
                                    row->second);
            }
            if (const auto first = net::Address::of(address);
                (address >> 32 != 0 || depth < v4_depth) && !first.is_v4()) {
                builder_.add_prefix({.address = first, .length = depth}, row->second);
            }
        }
    }

    std::vector<std::string> cells_of(MMDB_entry_s entry) {
        std::vector<std::string> cells(paths_.size());
        for (std::size_t column = 0; column < paths_.size(); ++column) {
            std::vector<const char*> path;
            std::ranges::transform(paths_[column], std::back_inserter(path), &std::string::c_str);
            path.push_back(nullptr);
            MMDB_entry_data_s data{};
            const int status = MMDB_aget_value(&entry, &data, path.data());
            if (status == MMDB_LOOKUP_PATH_DOES_NOT_MATCH_DATA_ERROR ||
                status == MMDB_INVALID_LOOKUP_PATH_ERROR) {
                continue;
            }
            require(status);
            const std::optional<std::string> text = data.has_data ? text_of(data) : "";
            if (!text) {
                throw BadValue(fmt::format("{} in {} is not a single value",
                                           quote(spec_.added[column].name),
                                           quote(spec_.file->string())));
            }
            cells[column] = *text;
            found_[column] = found_[column] || data.has_data;
        }
        return cells;
    }

    const Spec& spec_;
    Database database_;
    Table::Builder builder_;
    std::vector<std::vector<std::string>> paths_;
    std::vector<bool> found_;
    absl::flat_hash_map<u32, u32> rows_;  // by their place in the file
    std::optional<u64> v4_node_;
    u64 visits_left_ = 0;
};

}  // namespace

bool is_maxmind(const std::filesystem::path& path) {
    std::error_code ignored;
    return equal_ignoring_case(path.extension().string(), ".mmdb") ||
           (is_regular_file(path, ignored) && Database(path).status() == MMDB_SUCCESS);
}

Table read_maxmind(const Spec& spec) {
    if (!spec.prefix || !spec.exact.empty()) {
        throw BadValue(
            "with a MaxMind database, 'match' must be one address field, and nothing else");
    }
    return Walk(spec).run();
}

}  // namespace weir::process::enrich
