// How one part of a worker attaches its own state to another's objects, at the cost of an index.
#pragma once

#include <memory>
#include <vector>

#include "core/types.hpp"

namespace weir {

/// Names an object within one worker. Slots are dense and reused; serials never are.
struct Handle {
    u32 slot = 0;
    u64 serial = 0;

    bool operator==(const Handle&) const = default;
};

class HandleAllocator;

/// A handle that can tell which of its kind have been released.
struct TracedHandle : Handle {
    const HandleAllocator* allocator = nullptr;
};

class HandleAllocator {
public:
    TracedHandle allocate() {
        if (free_.empty()) {
            free_.push_back(static_cast<u32>(serials_.size()));
            serials_.push_back(0);
        }
        const u32 slot = free_.back();
        free_.pop_back();
        serials_[slot] = ++serial_;
        return {{.slot = slot, .serial = serial_}, this};
    }

    void release(Handle handle) {
        serials_[handle.slot] = 0;
        free_.push_back(handle.slot);
    }

    /// Releases a handle, and gives another with its slot.
    TracedHandle renew(Handle handle) {
        release(handle);
        return allocate();
    }

    bool is_live(Handle handle) const { return serials_[handle.slot] == handle.serial; }

private:
    std::vector<u32> free_;
    std::vector<u64> serials_;  // by slot
    u64 serial_ = 0;
};

/// A value for each live handle. What belonged to a released handle goes when its slot is reused,
/// or with traced handles, when the map has grown by a quarter.
template <class T>
class SlotMap {
public:
    T* find(Handle handle) const {
        const bool known =
            handle.slot < slots_.size() && slots_[handle.slot].serial == handle.serial;
        return known ? slots_[handle.slot].value.get() : nullptr;
    }

    /// `make` returns a `std::unique_ptr<T>`, and is called only for a new handle.
    template <class Make>
    T& get(Handle handle, const Make& make) {
        if (T* value = find(handle)) [[likely]] {
            return *value;
        }
        return insert(handle, make);
    }

    template <class Make>
    T& get(const TracedHandle& handle, const Make& make) {
        if (T* value = find(handle)) [[likely]] {
            return *value;
        }
        drop_released(*handle.allocator);
        return insert(handle, make);
    }

    void erase(Handle handle) {
        if (find(handle) != nullptr) {
            slots_[handle.slot] = {};
        }
    }

    /// For taking a large map apart by degrees. False if no slot is left.
    bool drop_last_slot() {
        const bool has_any = !slots_.empty();
        slots_.resize(slots_.size() - (has_any ? 1 : 0));
        return has_any;
    }

    /// For sweeps: the value in each slot below `slot_count`, or null.
    T* in_slot(std::size_t slot) const { return slots_[slot].value.get(); }
    std::size_t slot_count() const { return slots_.size(); }

private:
    struct Slot {
        u64 serial = 0;
        std::unique_ptr<T> value;
    };

    template <class Make>
    [[gnu::noinline]] T& insert(Handle handle, const Make& make) {
        std::unique_ptr<T> value = make();
        if (handle.slot >= slots_.size()) {
            slots_.resize(handle.slot + 1);
        }
        slots_[handle.slot] = {.serial = handle.serial, .value = std::move(value)};
        return *slots_[handle.slot].value;
    }

    /// Reuse alone would not do: a value may keep a layout alive that has taken a slot of this map,
    /// and so the value in that slot, and so on without end.
    [[gnu::noinline]] void drop_released(const HandleAllocator& allocator) {
        if (until_sweep_-- != 0) {
            return;
        }
        std::size_t live = 0;
        for (u32 slot = 0; slot < slots_.size(); ++slot) {
            if (!allocator.is_live({.slot = slot, .serial = slots_[slot].serial})) {
                slots_[slot] = {};
            }
            live += slots_[slot].value ? 1 : 0;
        }
        until_sweep_ = (live / 4) + (slots_.size() / 256);
    }

    std::vector<Slot> slots_;
    std::size_t until_sweep_ = 0;
};

}  // namespace weir
