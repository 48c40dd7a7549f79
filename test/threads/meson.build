# Shows ThreadSanitizer how libraries that are built without it hand data between threads.
add_project_arguments('-include' + meson.current_source_dir() / 'ring_order.hpp', language: 'cpp')
thread_edges = declare_dependency(
  link_whole: static_library('thread_edges', 'c11_threads.cpp', 'dpdk_edges.cpp', 'rwlocks.cpp', dependencies: dpdk),
  link_args: [
    '-Wl,--wrap=rte_eal_alarm_set',
    '-Wl,--wrap=rte_eal_init',
    '-Wl,--wrap=rte_eal_mp_remote_launch',
    '-Wl,--wrap=rte_eal_mp_wait_lcore',
  ],
)
