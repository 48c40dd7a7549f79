#pragma once

#include <bit>
#include <string_view>
#include <vector>

#include "core/digest.hpp"
#include "core/hash.hpp"
#include "core/text.hpp"
#include "runtime/output/output_status.hpp"

namespace weir::runtime {

/// Which member of a group gets what has a certain hash.
class MemberChoice {
public:
    /// A bit set.
    using Members = u64;

    struct Choice {
        u8 member = 0;
        bool is_diverted = false;  // from its usual one, which is down
    };

    explicit MemberChoice(bool balances) : balances_(balances) {}

    void add(std::string_view name, const OutputStatus& status) {
        Digest salt = Digest::well_known();
        salt.add(as_bytes(name));
        members_.push_back({.salt = salt.low, .status = &status});
    }

    bool balances() const { return balances_; }

    Members members_up() const {
        Members up = 0;
        for (std::size_t index = 0; index < members_.size(); ++index) {
            const bool is_up = members_[index].status->is_up.load(std::memory_order_relaxed);
            up |= Members{is_up ? 1U : 0U} << index;
        }
        return up;
    }

    Choice choose(u64 hash, Members up) const {
        const u8 usual = pick(hash, ~Members{0} >> (64 - members_.size()));
        const bool is_diverted = up != 0 && (up >> usual & 1) == 0;
        return {.member = is_diverted ? pick(hash, up) : usual, .is_diverted = is_diverted};
    }

private:
    struct Member {
        u64 salt;
        const OutputStatus* status;
    };

    /// Rendezvous hashing: each member scores each key, and the highest wins.
    u8 pick(u64 hash, Members among) const {
        auto best = static_cast<u8>(std::countr_zero(among));
        for (u64 top = 0; balances_ && among != 0; among &= among - 1) {
            const auto member = static_cast<u8>(std::countr_zero(among));
            if (const u64 score = hash_word(hash_word(members_[member].salt, hash), hash);
                score > top) {
                top = score;
                best = member;
            }
        }
        return best;
    }

    bool balances_;
    std::vector<Member> members_;
};

}  // namespace weir::runtime
