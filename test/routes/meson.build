test_sources += files('prefix_trie_test.cpp')
