#include "core/pages.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <new>

#include "core/page_keeper.hpp"

namespace weir {
namespace {

constexpr std::align_val_t alignment{cache_line};
constexpr std::size_t smallest_mapping = 128 << 10;  // larger blocks take too long to zero at once

void* allocate_small(std::size_t size) {
    return std::memset(operator new(size, alignment), 0, size);
}

void* map(std::size_t size) {
    void* const mapped =
        mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapped == MAP_FAILED) {
        throw std::bad_alloc();
    }
    return mapped;
}

/// Only aligned pages can be huge. Newer kernels see to that, which saves two calls; for the others
/// it maps a huge page more than it needs, and trims both ends.
void* map_aligned(std::size_t size) {
    void* mapped = map(size);
    if (size < Pages::huge_page ||
        reinterpret_cast<std::uintptr_t>(mapped) % Pages::huge_page == 0) {
        return mapped;
    }
    munmap(mapped, size);
    std::size_t room = size + Pages::huge_page;
    void* aligned = mapped = map(room);
    std::align(Pages::huge_page, size, aligned, room);
    if (aligned != mapped) {
        munmap(mapped, size + Pages::huge_page - room);
    }
    munmap(static_cast<u8*>(aligned) + size, room - size);
    return aligned;
}

void* allocate_large(std::size_t size) {
    const auto page = static_cast<std::size_t>(getpagesize());
    void* const aligned = map_aligned((size + page - 1) / page * page);
    if (PageKeeper* const keeper = PageKeeper::current(); keeper == nullptr) {
        madvise(aligned, size, MADV_HUGEPAGE);
    } else if (size >= Pages::huge_page) {
        keeper->make_huge({static_cast<u8*>(aligned), size});
    }
    return aligned;
}

}  // namespace

Pages::Pages(std::size_t size) : memory_(allocate(size), Release{size}) {}

void* Pages::allocate(std::size_t size) {
    return size < smallest_mapping ? allocate_small(size) : allocate_large(size);
}

void Pages::release(void* memory, std::size_t size) {
    if (size < smallest_mapping) {
        operator delete(memory, alignment);
    } else if (PageKeeper* const keeper = PageKeeper::current()) {
        keeper->unmap({static_cast<u8*>(memory), size});
    } else {
        munmap(memory, size);
    }
}

}  // namespace weir
