#include "collect/domain_registry.hpp"

#include <utility>

#include "core/hash.hpp"

namespace weir::collect {

u32 DomainRegistry::acquire(const record::Origin& origin, const net::Address& sender) {
    // Routers rarely use this range, and collectors that store ids as signed numbers can hold it.
    constexpr u32 spare_base = 0x40000000;
    u64 hash = hash_word(origin.exporter ? origin.exporter->address.hash() : 0, origin.domain);

    const std::scoped_lock lock(mutex_);
    if (origin.domain != 0 && take(origin.domain, sender)) {
        return origin.domain;
    }
    for (u64 attempt = 0; !take(spare_base + spread(hash, spare_base), sender); ++attempt) {
        hash = hash_word(hash, attempt << 16 | (origin.exporter ? origin.exporter->port : 0));
    }
    return spare_base + spread(hash, spare_base);
}

bool DomainRegistry::reserve(u32 domain, const net::Address& sender) {
    const std::scoped_lock lock(mutex_);
    return take(domain, sender);
}

bool DomainRegistry::take(u32 domain, const net::Address& sender) {
    const auto [tenancy, is_new] = tenancies_.try_emplace(domain, Tenancy{.sender = sender});
    // Files and Kafka have no sender: the next session may be another exporter's, with other rates.
    return is_new || (sender != net::Address{} && tenancy->second.sender == sender &&
                      std::exchange(tenancy->second.release, 0) != 0);
}

void DomainRegistry::release(u32 domain) {
    constexpr std::size_t remembered = 65536;
    const std::scoped_lock lock(mutex_);
    tenancies_[domain].release = ++releases_;
    released_.push_back(domain);
    if (released_.size() > remembered) {
        const auto oldest = tenancies_.find(released_.front());
        if (oldest != tenancies_.end() && oldest->second.release == releases_ - remembered) {
            tenancies_.erase(oldest);
        }
        released_.pop_front();
    }
}

}  // namespace weir::collect
