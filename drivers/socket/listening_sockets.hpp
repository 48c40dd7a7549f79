#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "runtime/handover.hpp"

namespace weir::drivers::socket {

using SharedSocket = std::shared_ptr<const Descriptor>;

/// The sockets that the process listens on, by their kind and address. Whoever comes to listen at
/// the same place, after a reload or a takeover, gets the same socket with all that waits in it.
class ListeningSockets : Pinned {
public:
    /// The socket is closed when nobody has it any more. Throws what `bind` does.
    SharedSocket get(const std::string& name, const std::function<Descriptor()>& bind) {
        const std::scoped_lock lock(mutex_);
        std::erase_if(sockets_, [](const auto& each) { return each.second.expired(); });
        SharedSocket socket = sockets_[name].lock();
        if (!socket) {
            sockets_[name] = socket = std::make_shared<Descriptor>(bind());
        }
        return socket;
    }

    runtime::Handover::Items all() {
        runtime::Handover::Items items;
        const std::scoped_lock lock(mutex_);
        for (const auto& [name, socket] : sockets_) {
            if (SharedSocket open = socket.lock()) {
                items.emplace(name, runtime::Handover::Item{.descriptor = std::move(open)});
            }
        }
        return items;
    }

    /// Those of another process, for as long as anyone has them.
    void adopt(const runtime::Handover::Items& items) {
        const std::scoped_lock lock(mutex_);
        for (const auto& [name, item] : items) {
            sockets_[name] = item.descriptor;
        }
    }

private:
    std::mutex mutex_;
    std::map<std::string, std::weak_ptr<const Descriptor>> sockets_;
};

}  // namespace weir::drivers::socket
