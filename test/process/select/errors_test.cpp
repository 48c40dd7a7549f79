#include "test/process/select/fixture.hpp"

namespace weir::test {
namespace {

using FilterErrors = SelectTest;

TEST_F(FilterErrors, GiveTheFileTheLineAndThePlace) {
    EXPECT_EQ(error("has src and prot == 6"),
              "weir.conf:7: unknown field 'prot'; did you mean 'proto'? "
              "(at column 13 of the filter: prot == 6)");
    EXPECT_EQ(error("has src\n  and dport == x\n  or has dst"),
              "weir.conf:7: 'x' is not an unsigned number of up to 64 bits "
              "(at line 2, column 16 of the filter: x)");
    EXPECT_EQ(error(""), "weir.conf:7: expected a field (at the end of the filter)");
}

TEST_F(FilterErrors, NameTheCause) {
    constexpr std::pair<const char*, const char*> cases[] = {
        {"proto", "expected an operator"},
        {"proto ==", "expected a value"},
        {"proto == and", "expected a value"},
        {"proto == 6 dport == 80", "expected 'and', 'or' or the end"},
        {"(proto == 6", "expected ')'"},
        {"proto == 6 and", "expected a field"},
        {"proto in [6 17]", "expected ',' or ']'"},
        {"proto in [6,", "expected a value"},
        {"proto in file(x)", "expected a path in quotes"},
        {"proto in file('missing')", "cannot read 'missing'"},
        {"proto = 6", "write '==' instead of '='"},
        {"has src && has dst", "write 'and' instead of '&&'"},
        {"httpRequestHost == 'a\\'", "this string has no closing quote"},
        {"proto == [6]", "needs 'in' or 'not in'"},
        {"proto != 1..6", "needs 'in' or 'not in'"},
        {"has 9/40000", "is not PEN/id"},
        {"proto == 256", "'256' is out of range for proto"},
        {"dport in 1..65536", "'65536' is out of range for dport"},
        {"dport in 9..1", "this range ends before it starts"},
        {"dport > -1", "is not an unsigned number"},
        {"bytes == 18446744073709551616", "is not an unsigned number"},
        {"tcpOptionsFull > 0xFFFFFFFFFFFFFFFF", "is too large to compare"},
        {"proto == tpc", "is not a protocol's number or name"},
        {"proto & 256", "this mask is wider than proto"},
        {"src & 1", "'&' needs an unsigned number"},
        {"mibObjectValueInteger == 2147483648", "is out of range"},
        {"mibObjectValueInteger < 1.5", "is not a signed number"},
        {"samplingProbability == nan", "is not a number"},
        {"dot1qDEI == 1", "is neither true nor false"},
        {"dot1qDEI < true", "have no order"},
        {"sourceMacAddress == 1:2:3", "is not a MAC address"},
        {"src == 10.0.0.256", "is not an IP address or prefix"},
        {"src in 10.0.0.0/33", "must be from 0 to 32"},
        {"src < 10.0.0.0/8", "is not a single IP address"},
        {"src in 10.0.0.1..::1", "ends of different IP versions"},
        {"src in 10.0.0.2..10.0.0.1", "this range ends before it starts"},
        {"sourceIPv4Address in ::/0", "holds IPv4 addresses"},
        {"sourceIPv6Address != 10.0.0.1", "holds IPv6 addresses"},
        {"httpRequestHost == example", "must be in quotes"},
        {"httpRequestHost ~ example", "must be in quotes"},
        {"httpRequestHost in 'a'..'b'", "have no ranges"},
        {"httpRequestHost < 'a'", "have no order"},
        {"httpRequestHost ~ ['a', '(b']", "bad regular expression '(b'"},
        {"httpRequestHost ~ '(*UTF8)a'", "verbs such as (*UTF8) are not supported"},
        {"dport ~ '80'", "'~' needs a string or an octet array"},
        {"applicationId == 0x123", "two digits for each octet"},
        {"mplsVpnRouteDistinguisher == 70000:70000", "is not a route distinguisher"},
        {"flowEndSeconds > '2026-02-30'", "is not a number or a UTC time"},
        {"flowEndSeconds > '2026-01-01T00:00:00+01:00'", "is not a number or a UTC time"},
        {"flowEndSeconds > '2026-01-01T00:00:00.5Z'", "is more precise than the field"},
        {"basicList == 1", "'contains' or 'has'"},
        {"9/1 in [1, 10.0.0.1]", "is not an unsigned number"},
        {"9/1 == 10.0.0.256", "is not an IP address or prefix"},
    };
    for (const auto& [filter, cause] : cases) {
        const std::string message = error(filter);
        EXPECT_TRUE(message.starts_with("weir.conf:7: ")) << filter << ": " << message;
        EXPECT_NE(message.find(cause), std::string::npos) << filter << ": " << message;
    }
}

TEST_F(FilterErrors, InAFileGiveThatFileAndLine) {
    write("list", "10.0.0.0/8\n# comment\nnonsense\n");
    EXPECT_EQ(error("src in file('list')"), "list:3: 'nonsense' is not an IP address or prefix");
    write("patterns", "fine\n\n(a)\\1\nfine too\n");
    const std::string message = error("httpRequestHost ~ ['a', file('patterns')]");
    EXPECT_TRUE(message.starts_with("patterns:3: bad regular expression")) << message;
}

TEST_F(FilterErrors, NestingIsLimited) {
    const auto nested = [](std::size_t depth) {
        return std::string(depth, '(') + "has src" + std::string(depth, ')');
    };
    EXPECT_EQ(error(nested(64)), "no error");
    EXPECT_NE(error(nested(65)).find("nest more than 64 deep"), std::string::npos);
    EXPECT_NE(error(nested(100'000)).find("nest more than 64 deep"), std::string::npos);
}

}  // namespace
}  // namespace weir::test
