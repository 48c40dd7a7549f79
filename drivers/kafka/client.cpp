#include "drivers/kafka/client.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <cstdlib>
#include <optional>

#include "core/text.hpp"
#include "runtime/io/side_thread.hpp"

namespace weir::drivers::kafka {
namespace {

/// librdkafka quotes what it refuses, which may be a password.
std::string without_values(std::string message, const config::Link& link) {
    for (const auto& property : link.kafka.properties) {
        for (const std::string_view mark : {"\"", "'", ""}) {
            const std::string value = fmt::format("{0}{1}{0}", mark, property.value);
            const bool is_telling = property.value.size() >= (mark.empty() ? 6 : 1);
            for (std::size_t at = 0;
                 is_telling && (at = message.find(value, at)) != std::string::npos; at += 3) {
                message.replace(at, value.size(), "...");
            }
        }
    }
    return printable(message);
}

std::optional<double> number_in(const std::string& text) {
    char* end = nullptr;
    const double number = std::strtod(text.c_str(), &end);
    return text.empty() || *end != '\0' ? std::nullopt : std::optional(number);
}

/// librdkafka wraps a number at 32 bits, takes "010" for 8, and "30s" or "64MB" for their digits.
bool is_misread(const rd_kafka_conf_t* settings, const std::string& name,
                const std::string& value) {
    std::array<char, 32> text{};
    std::size_t size = text.size();
    if (value.find_first_of("+-.0123456789") != 0 ||
        rd_kafka_conf_get(settings, name.c_str(), text.data(), &size) != RD_KAFKA_CONF_OK ||
        size > text.size() || value == text.data()) {
        return false;
    }
    const std::optional<double> taken = number_in(text.data());
    const std::optional<double> meant = number_in(value);
    constexpr double precision = 1e-5;  // with which it prints fractions
    return taken && (!meant || std::abs(*taken - *meant) > precision * std::abs(*taken));
}

/// Empty unless the link logs in by SCRAM with a librdkafka that Kafka 4 turns away.
std::string scram_fault(const config::Link& link) {
    constexpr int first_sound_version = 0x020601FF;
    const bool uses_scram = std::ranges::any_of(link.kafka.properties, [](const auto& each) {
        return each.name.starts_with("sasl.mechanism") && each.value.starts_with("SCRAM");
    });
    return !uses_scram || rd_kafka_version() >= first_sound_version
               ? ""
               : fmt::format(
                     "librdkafka {} cannot log in to Kafka 4 by SCRAM, and the broker then "
                     "reports wrong credentials; use librdkafka 2.6.1 or later, or another "
                     "mechanism",
                     rd_kafka_version_str());
}

}  // namespace

void Client::warn_of_library(const config::Link& link) {
    if (const std::string fault = scram_fault(link); !fault.empty()) {
        log::warning(fmt::format("{}: {}", link.where.text(), fault));
    }
}

Client::Settings Client::settings_of(const config::Link& link, const Setup& setup) {
    Settings settings(rd_kafka_conf_new());
    const auto set = [&](const std::string& name, const std::string& value, const Location& where) {
        const rd_kafka_conf_res_t result =
            rd_kafka_conf_set(settings.get(), name.c_str(), value.c_str(), nullptr, 0);
        if (result != RD_KAFKA_CONF_OK) {
            throw ConfigError(
                where, fmt::format(fmt::runtime(result == RD_KAFKA_CONF_UNKNOWN
                                                    ? "librdkafka has no setting {}"
                                                    : "librdkafka does not take this value for {}"),
                                   quote(name)));
        }
    };
    for (const Properties* list : {&setup.defaults, &setup.fixed}) {
        std::ranges::for_each(*list,
                              [&](const auto& each) { set(each.first, each.second, link.where); });
    }
    for (const auto& [name, value, where] : link.kafka.properties) {
        if (const auto fixed = std::ranges::find(setup.fixed, name, &Properties::value_type::first);
            fixed != setup.fixed.end() && fixed->second != value) {
            throw ConfigError(where,
                              fmt::format("{} must stay {}, or records could be lost or repeated",
                                          quote(name), fixed->second));
        }
        set(name, value, where);
        if (is_misread(settings.get(), name, value)) {
            throw ConfigError(where, fmt::format("{} takes a plain number below 2147483648, "
                                                 "without a unit",
                                                 quote(name)));
        }
    }
    // Nearly all that matters comes as an error too. An owner may listen for the rest.
    set("log_level", "4", link.where);
    set("log.queue", "false", link.where);
    rd_kafka_conf_set_log_cb(settings.get(), nullptr);
    return settings;
}

rd_kafka_t* Client::start(const config::Link& link, rd_kafka_type_t type, Settings settings) {
    std::array<char, 512> error{};
    rd_kafka_t* handle = nullptr;
    // Its threads inherit the processors of the one that makes them.
    runtime::start_side_thread("weir-kafka", [&] {
        handle = rd_kafka_new(type, settings.get(), error.data(), error.size());
    }).join();
    if (handle == nullptr) {
        throw ConfigError(
            link.where, "librdkafka refuses these settings: " + without_values(error.data(), link));
    }
    std::ignore = settings.release();
    return handle;
}

void Client::check(const config::Link& link, const Setup& setup) {
    Settings settings = settings_of(link, setup);
    rd_kafka_conf_set(settings.get(), "bootstrap.servers", "", nullptr, 0);
    rd_kafka_destroy(start(link, setup.type, std::move(settings)));
}

Client::Client(const config::Link& link, const Setup& setup, CounterGroup& counters, void* owner)
    : link_(link),
      owner_(owner),
      errors_(counters.counter("kafka_errors",
                               "Errors that the Kafka client library, librdkafka, reported")) {
    Settings settings = settings_of(link, setup);
    rd_kafka_conf_set(settings.get(), "bootstrap.servers", link.kafka.brokers.c_str(), nullptr, 0);
    rd_kafka_conf_set_opaque(settings.get(), this);
    rd_kafka_conf_set_error_cb(
        settings.get(), [](rd_kafka_t* /*handle*/, int error, const char* reason, void* opaque) {
            Client& self = *static_cast<Client*>(opaque);
            self.are_all_brokers_down |= error == RD_KAFKA_RESP_ERR__ALL_BROKERS_DOWN;
            const std::string fault =
                error == RD_KAFKA_RESP_ERR__AUTHENTICATION ? scram_fault(self.link_) : "";
            self.report(reason, fault.empty() ? "" : ". Note that " + fault);
        });
    setup.adjust(settings.get());
    handle_ = start(link, setup.type, std::move(settings));
}

void Client::report(std::string_view error, std::string_view advice) {
    ++errors_;
    if (log_budget_.take()) {
        log::warning(fmt::format("Kafka client of {}: {}{}", link_.name,
                                 without_values(std::string(error), link_), advice));
    }
}

}  // namespace weir::drivers::kafka
