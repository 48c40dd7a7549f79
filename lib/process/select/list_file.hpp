// Thousands of filters may name one list. It is read once, and what is built from it is shared.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <typeinfo>

#include "core/digest.hpp"

namespace weir::process::filter {

struct ListFile {
    std::string path;
    std::string text;
    Digest digest;  // of the text

    /// Shows the digest to the `FileWitness`, also if the file need not be read. Throws `BadValue`.
    static std::shared_ptr<const ListFile> read(const std::string& path);
};

/// While it lives, its thread reads no list twice.
class ListFileCache : Pinned {
public:
    ListFileCache();
    ~ListFileCache();

private:
    friend struct ListFile;

    std::map<std::string, std::shared_ptr<const ListFile>> files_;
    ListFileCache* outer_;
};

std::shared_ptr<const void> find_or_build(
    const Digest& key, const std::function<std::shared_ptr<const void>()>& build);

/// What `build` has made for this key, if anyone in the process still has that. So a reload shares
/// with the running configuration whatever it builds from the same content.
template <class T, class Build>
std::shared_ptr<const T> build_once(Digest key, const Build& build) {
    key.add(typeid(T).hash_code());
    return std::static_pointer_cast<const T>(
        find_or_build(key, [&]() -> std::shared_ptr<const T> { return build(); }));
}

}  // namespace weir::process::filter
