#pragma once

#include <span>
#include <vector>

#include "config/config.hpp"
#include "core/digest.hpp"

namespace weir::runtime {

/// Digests of what comes before and after each step and output, by which a reload finds those that
/// can live on.
class Lineage {
public:
    Lineage() = default;
    /// `steps` has a digest of each step's setting and files, by pipeline.
    Lineage(const config::Config& config, const std::vector<std::vector<Digest>>& steps,
            const std::vector<bool>& is_private);

    struct Step {
        Digest own;
        Digest before;
        Digest after;

        /// What the running step holds is right for the new configuration if the same records come
        /// to it, and goes where the old one meant it to if the same way leads on. With neither, it
        /// could reach someone who is not to see it.
        bool can_continue(const Step& running) const {
            return own == running.own && (before == running.before || after == running.after);
        }
    };

    const Step& of(std::size_t pipeline, std::size_t step) const { return steps_[pipeline][step]; }
    /// Of all that leads to an output.
    const Digest& feed_of(std::size_t output) const { return feeds_[output]; }

private:
    void follow_down(const config::Config& config, std::span<const Digest> heads);
    void follow_up(const config::Config& config, std::span<const Digest> heads);

    std::vector<std::vector<Step>> steps_;
    std::vector<Digest> feeds_;
};

}  // namespace weir::runtime
