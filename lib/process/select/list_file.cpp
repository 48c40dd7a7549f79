#include "process/select/list_file.hpp"

#include <absl/container/flat_hash_map.h>

#include <mutex>
#include <utility>

#include "core/file_witness.hpp"
#include "core/text.hpp"
#include "core/text_file.hpp"

namespace weir::process::filter {
namespace {

thread_local ListFileCache* innermost_cache = nullptr;

std::shared_ptr<const ListFile> load(const std::string& path) {
    const FileWitness unseen([](Bytes /*content*/) {});
    ListFile file{.path = path, .text = read_text_file(path), .digest = Digest::well_known()};
    file.digest.add(as_bytes(file.text));
    return std::make_shared<ListFile>(std::move(file));
}

class Built {
public:
    std::shared_ptr<const void> find(const Digest& key) {
        const std::scoped_lock lock(mutex_);
        const auto found = by_key_.find(key);
        return found == by_key_.end() ? nullptr : found->second.lock();
    }

    void add(const Digest& key, const std::shared_ptr<const void>& built) {
        const std::scoped_lock lock(mutex_);
        if (by_key_.size() > 2 * size_after_sweep_) {
            absl::erase_if(by_key_, [](const auto& each) { return each.second.expired(); });
            size_after_sweep_ = by_key_.size();
        }
        by_key_[key] = built;
    }

private:
    std::mutex mutex_;
    absl::flat_hash_map<Digest, std::weak_ptr<const void>> by_key_;
    std::size_t size_after_sweep_ = 0;
};

}  // namespace

std::shared_ptr<const ListFile> ListFile::read(const std::string& path) {
    std::shared_ptr<const ListFile> uncached;
    auto& file = innermost_cache == nullptr ? uncached : innermost_cache->files_[path];
    if (!file) {
        file = load(path);
    }
    FileWitness::show({reinterpret_cast<const u8*>(&file->digest), sizeof(Digest)});
    return file;
}

ListFileCache::ListFileCache() : outer_(std::exchange(innermost_cache, this)) {}

ListFileCache::~ListFileCache() {
    innermost_cache = outer_;
}

std::shared_ptr<const void> find_or_build(
    const Digest& key, const std::function<std::shared_ptr<const void>()>& build) {
    static Built all;
    std::shared_ptr<const void> built = all.find(key);
    if (!built) {
        built = build();  // outside the lock, as it may take seconds, and come here again
        all.add(key, built);
    }
    return built;
}

}  // namespace weir::process::filter
