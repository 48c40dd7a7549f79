// A file of enterprise elements. Each that it adds can be found by name and by number, and reading
// it again, as Windows saves it, adds none.
#include "ipfix/element_file.hpp"

#include "test/fuzz/support/verdicts.hpp"
#include "test/support/batches.hpp"

namespace weir::fuzz {
namespace {

bool run_element_file(Bytes input) {
    ipfix::Registry registry;
    const std::filesystem::path path = write_scratch("elements.csv", input);
    try {
        blame({.file = "weir.conf"}, [&] { ipfix::load_elements(path, registry); });
    } catch (const ConfigError& refusal) {
        check_refusal(refusal);
        return false;
    }
    const std::vector<std::string_view> names = registry.names();
    for (const std::string_view name : names) {
        if (test::registry().find(name) == nullptr) {
            require(ipfix::is_identifier(name) && registry.name_of(registry.find(name)->id) == name,
                    "an element has one plain name");
        }
    }
    ipfix::load_elements(write_scratch("elements.csv", as_windows_saves(input)), registry);
    require(registry.names() == names, "a file means the same however it is saved");
    return names.size() > test::registry().names().size();
}

}  // namespace

Target element_file_target() {
    Target target{.name = "element_file",
                  .run = run_element_file,
                  .seeds = of_texts(
                      {"enterprise,id,name,type,semantics,units\n9,1,service,string,,\n"
                       "9,3,incomingOctets,unsigned64,deltaCounter,octets\n",
                       "Vendor\r\nName;PEN;ElementId;DataType\r\n\"hop\";32473;0x10;ipv4Address"}),
                  .words = value_words(),
                  .rounds = 50};
    for (const std::string& word : words_of("basicList float32 flags octetDeltaCount src 29305")) {
        target.words.push_back(word);
    }
    return target;
}

}  // namespace weir::fuzz
