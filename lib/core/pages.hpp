#pragma once

#include <memory>

#include "core/types.hpp"

namespace weir {

/// Zeroed memory for tables. Large blocks get transparent huge pages, on the NUMA node of the
/// thread that makes them; see `PageKeeper`.
class Pages {
public:
    static constexpr std::size_t huge_page = std::size_t{2} << 20;

    Pages() = default;
    explicit Pages(std::size_t size);

    template <class T>
    T* as() const {
        return static_cast<T*>(memory_.get());
    }
    std::size_t size() const { return memory_ ? memory_.get_deleter().size : 0; }

    static void* allocate(std::size_t size);
    static void release(void* memory, std::size_t size);

private:
    struct Release {
        std::size_t size;
        void operator()(void* memory) const { release(memory, size); }
    };

    std::unique_ptr<void, Release> memory_{nullptr, Release{0}};
};

/// Gives a container such memory.
template <class T>
struct PageAllocator {
    using value_type = T;

    static T* allocate(std::size_t count) {
        return static_cast<T*>(Pages::allocate(count * sizeof(T)));
    }
    static void deallocate(T* memory, std::size_t count) {
        Pages::release(memory, count * sizeof(T));
    }
    bool operator==(const PageAllocator&) const = default;
};

}  // namespace weir
