#include "app/daemon/reloader.hpp"

#include <fmt/format.h>
#include <openssl/sha.h>
#include <pwd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <memory>
#include <utility>

#include "app/daemon/service.hpp"
#include "core/file_witness.hpp"
#include "core/log.hpp"
#include "core/text.hpp"
#include "drivers/kafka/kafka_driver.hpp"
#include "drivers/socket/socket_driver.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::app {
namespace {

std::string sha256_of(Bytes content) {
    std::array<u8, SHA256_DIGEST_LENGTH> hash{};
    SHA256(content.data(), content.size(), hash.data());
    return fmt::format("{:02x}", fmt::join(hash, ""));
}

std::string describe_reuse(const runtime::ReuseMap& reuse) {
    std::size_t steps = 0;
    std::size_t kept_steps = 0;
    for (const runtime::ReuseMap::Pipeline& pipeline : reuse.pipelines) {
        steps += pipeline.keeps.size();
        kept_steps += std::ranges::count(pipeline.keeps, true);
    }
    return fmt::format("{} of {} steps and {} of {} outputs were kept running", kept_steps, steps,
                       std::ranges::count(reuse.outputs, true, &runtime::ReuseMap::Output::is_kept),
                       reuse.outputs.size());
}

/// Opening one waits for a reader, and so would the next reload and SIGTERM.
void refuse_pipe(const config::Output& output) {
    if (std::error_code ignored; is_fifo(output.path, ignored)) {
        throw ConfigError(output.where,
                          "a reload cannot open an output to a named pipe; restart Weir instead");
    }
}

}  // namespace

std::string describe_process(uid_t user, pid_t process) {
    passwd entry{};
    passwd* found = nullptr;
    std::array<char, 4096> strings{};
    getpwuid_r(user, &entry, strings.data(), strings.size(), &found);
    return fmt::format("{} (uid {}, pid {})",
                       found == nullptr ? "a user" : printable(entry.pw_name), user, process);
}

Reloader::Reloader(runtime::Engine& engine, CounterGroup& counters, std::filesystem::path config,
                   Amend amend, Prepare prepare)
    : engine_(engine),
      config_(std::move(config)),
      amend_(std::move(amend)),
      prepare_(std::move(prepare)),
      counters_(counters),
      thread_(runtime::start_side_thread("weir-reload", [this] { serve_requests(); })) {}

Reloader::~Reloader() {
    {
        const std::scoped_lock lock(requesting_);
        is_ending_ = true;
    }
    asked_.notify_one();
    thread_.join();
}

void Reloader::request(std::string who) {
    {
        const std::scoped_lock lock(requesting_);
        if (asker_) {
            log::info(fmt::format(
                "the reload asked by {} is merged with a reload that is already waiting", who));
        } else {
            asker_ = std::move(who);
        }
    }
    asked_.notify_one();
}

void Reloader::serve_requests() {
    for (std::unique_lock lock(requesting_); !is_ending_;) {
        // A signal may come as soon as the process has begun.
        if (!asker_ || !engine_.is_ready()) {
            asker_ ? static_cast<void>(asked_.wait_for(lock, std::chrono::milliseconds(10)))
                   : asked_.wait(lock);
            continue;
        }
        const std::string who = *std::exchange(asker_, std::nullopt);
        lock.unlock();
        reload(who);
        lock.lock();
    }
}

Reloader::Outcome Reloader::reload(const std::string& who) {
    const std::scoped_lock lock(reloading_);
    service::reloading();
    std::string hash;
    Outcome outcome;
    std::unique_lock applying(applying_, std::defer_lock);
    try {
        const std::shared_ptr<const runtime::CompiledConfig> compiled = compile(hash);
        applying.lock();
        outcome = {.applied = true, .message = compiled ? apply(compiled) : "nothing has changed"};
    } catch (const std::exception& error) {
        outcome.message = error.what();
    }
    engine_.shared().counters.tidy();
    ++(outcome.applied ? applied_ : refused_);
    engine_.shared().set_refusal(outcome.applied
                                     ? std::nullopt
                                     : std::optional(runtime::ProcessContext::Refusal{
                                           .time = wall_millis(), .error = outcome.message}));
    last_refused_.set(outcome.applied ? 0 : 1);
    outcome.message = fmt::format(
        "{} {}{}, asked by {}: {}", outcome.applied ? "reloaded" : "did not reload",
        quote(config_.string()), hash.empty() ? "" : " with sha256 " + hash, who, outcome.message);
    log::always(outcome.applied ? log::Level::info : log::Level::error, outcome.message);
    service::ready(outcome.applied ? "Running" : "Running, but the latest reload was refused");
    return outcome;
}

void Reloader::await_outcome() {
    const std::scoped_lock lock(applying_);
}

std::shared_ptr<const runtime::CompiledConfig> Reloader::compile(std::string& hash) {
    if (engine_.shared().is_replay) {
        throw Failure("the configuration cannot be reloaded while Weir replays files");
    }
    // Reading a pipe again would never end.
    if (std::error_code ignored; is_fifo(config_, ignored) || is_character_file(config_, ignored)) {
        throw Failure("the configuration came from a pipe or a device, which cannot be read twice");
    }
    const std::shared_ptr<const runtime::Generation> running = engine_.generation();
    const FileWitness witness(
        [&](Bytes content) { hash = hash.empty() ? sha256_of(content) : hash; });
    auto compiled = std::make_shared<runtime::CompiledConfig>(config_, running.get());
    if (amend_) {
        amend_(compiled->config);
    }
    if (compiled->digest == running->compiled->digest &&
        std::ranges::all_of(compiled->reuse.outputs, &runtime::ReuseMap::Output::is_kept)) {
        return nullptr;
    }

    // An output that takes over from another is opened only when there is no way back.
    config::Config fresh{.inputs = compiled->config.inputs};
    for (std::size_t index = 0; index < compiled->config.outputs.size(); ++index) {
        if (!compiled->reuse.outputs[index].is_kept) {
            fresh.outputs.push_back(compiled->config.outputs[index]);
        }
    }
    std::ranges::for_each(fresh.outputs, refuse_pipe);
    drivers::socket::check_certificates(fresh);
    drivers::kafka::check_settings(fresh);
    return compiled;
}

std::string Reloader::apply(const std::shared_ptr<const runtime::CompiledConfig>& compiled) {
    const std::function<void()> apply_others =
        prepare_ ? prepare_(engine_.generation()->compiled->config, compiled->config) : [] {};
    engine_.reload(compiled);
    apply_others();
    std::ranges::for_each(compiled->config.warnings, log::warning);
    return describe_reuse(compiled->reuse);
}

}  // namespace weir::app
