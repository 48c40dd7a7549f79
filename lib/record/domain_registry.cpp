#include "record/domain_registry.hpp"

#include <utility>

#include "core/hash.hpp"

namespace weir::record {

namespace {

/// Routers rarely use this range, and collectors that store ids as signed numbers can hold it.
constexpr u32 spare_base = 0x40000000;

}  // namespace

u32 DomainRegistry::acquire(const Origin& origin, const net::Address& sender) {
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

u32 DomainRegistry::beside(u32 domain, std::size_t index) {
    const std::scoped_lock lock(mutex_);
    for (u64 attempt = 0; tenancies_[domain].beside.size() <= index; ++attempt) {
        const u64 hash =
            hash_word(hash_word(attempt + 1, domain), tenancies_[domain].beside.size());
        if (const u32 id = spare_base + spread(hash, spare_base); take(id, {})) {
            tenancies_[domain].beside.push_back(id);
        }
    }
    return tenancies_[domain].beside[index];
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
            const auto gone = tenancies_.extract(oldest);
            for (const u32 id : gone.mapped().beside) {
                tenancies_.erase(id);
            }
        }
        released_.pop_front();
    }
}

}  // namespace weir::record
