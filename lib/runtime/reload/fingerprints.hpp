#pragma once

#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

#include "config/config.hpp"
#include "core/digest.hpp"

namespace weir::runtime {

/// Digests of what comes before and after each step and output, by which a reload finds those that
/// can live on.
class Fingerprints {
public:
    Fingerprints() = default;
    /// `steps` has a digest of each step's setting and files, by pipeline.
    Fingerprints(const config::Config& config, const std::vector<std::vector<Digest>>& steps,
                 const std::vector<bool>& is_private);

    struct Step {
        Digest own;
        Digest before;
        Digest after;
    };
    using Names = std::set<std::string>;

    const Step& of(std::size_t pipeline, std::size_t step) const { return steps_[pipeline][step]; }
    /// Of all that leads to an output.
    const Digest& feed_of(std::size_t output) const { return feeds_[output]; }
    /// The pipelines that lead to an output.
    const Names& feeders_of(const std::string& output) const { return feeders_.at(output); }

    /// The pipelines beside which another has come or gone on the way to some output. The two may
    /// have traded records, so that the output would get those that are held twice, or never.
    Names rivalled_since(const Fingerprints& running) const;

private:
    void trace_names(const config::Config& config);
    bool are_in_series(const std::string& one, const std::string& other) const;
    void follow_down(const config::Config& config, std::span<const Digest> heads);
    void follow_up(const config::Config& config, std::span<const Digest> heads);

    std::vector<std::vector<Step>> steps_;
    std::vector<Digest> feeds_;
    std::map<std::string, Names> ancestors_;  // of each pipeline, with itself
    std::map<std::string, Names> feeders_;
};

}  // namespace weir::runtime
