// Errors end start-up or a command. The data path throws nothing: it counts.
#pragma once

#include <stdexcept>
#include <string>

namespace weir {

/// A line of a file that the user wrote; line 0 stands for the whole file.
struct Location {
    std::string file;
    unsigned line = 0;
    std::string row;  // if the line is a template: the place in the table that has filled it in

    std::string text() const {
        const std::string own = line == 0 ? file : file + ':' + std::to_string(line);
        return row.empty() ? own : row + " (" + own + ')';
    }
};

/// A value that makes no sense. Whoever knows where it stood turns it into a `ConfigError`.
class BadValue : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

/// Wrong usage or configuration: exit status 2.
class ConfigError : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
    ConfigError(const Location& where, const std::string& cause)
        : std::runtime_error(where.text() + ": " + cause) {}
};

/// The machine or a file let us down: exit status 1.
class Failure : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;
};

/// Runs `parse`, and blames `where` for a bad value.
template <class Parse>
auto blame(const Location& where, const Parse& parse) {
    try {
        return parse();
    } catch (const BadValue& error) {
        throw ConfigError(where, error.what());
    }
}

}  // namespace weir
