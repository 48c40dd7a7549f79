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

class HandleAllocator {
public:
    Handle allocate() {
        if (free_.empty()) {
            return {.slot = slots_++, .serial = ++serial_};
        }
        const u32 slot = free_.back();
        free_.pop_back();
        return {.slot = slot, .serial = ++serial_};
    }

    void release(Handle handle) { free_.push_back(handle.slot); }

private:
    std::vector<u32> free_;
    u32 slots_ = 0;
    u64 serial_ = 0;
};

/// A value for each live handle. What belonged to a released handle goes when its slot is reused.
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
        return insert(handle, make());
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

    [[gnu::noinline]] T& insert(Handle handle, std::unique_ptr<T> value) {
        if (handle.slot >= slots_.size()) {
            slots_.resize(handle.slot + 1);
        }
        slots_[handle.slot] = {.serial = handle.serial, .value = std::move(value)};
        return *slots_[handle.slot].value;
    }

    std::vector<Slot> slots_;
};

}  // namespace weir
