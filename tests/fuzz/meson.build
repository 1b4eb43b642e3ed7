# The linker's arguments for what a fuzzer stands in for.
wraps = {}
foreach name, functions : {
  'mirror': ['curl_multi_add_handle', 'curl_multi_poll', 'mirroring_find', 'mirroring_keep_upload',
    'object_reader_close', 'object_reader_open', 'object_reader_parts', 'source_range_read'],
  'routes': ['cs_log', 'cs_now_ms', 'cs_sleep_ms', 'cs_wait_until', 'curl_easy_init', 'deliver_message',
    'key_ring_load', 'rpc_post_bytes', 'rpc_send', 'rpc_send_watched', 'term_start_threads',
    'zk_commit', 'zk_ensure', 'zk_list', 'zk_read'],
}
  wraps += {name: ['-Wl,--wrap=' + ',--wrap='.join(functions)]}
endforeach

# Each fuzzer is name: [further sources, dependencies, link arguments].
fuzzers = {
  'append': [[], [append_rig], []],
  'archive': [[], [archive_rig, cmocka], []],
  'disk': [['no_checksum.c'], [support, cmocka], []],
  'files': [['json.c', '../../cli/setup/site.c', '../../controller/control/config.c', '../../endpoint/config.c'],
    [client_file, gateway_cluster, master, s3_credentials, up_description, simulator, support, cmocka],
    ['-Wl,--wrap=cs_file_read,--wrap=stat64']],
  'messages': [['no_checksum.c'], [sim, cmocka], []],
  'mirror': [[], [bucket_mirrors], wraps['mirror']],
  'objects': [[], [object_rig], []],
  'patterns': [['../../cli/archive/exclusions.c'], [archives], []],
  'records': [['json.c'], [client_core, notifications, support, cmocka], []],
  'requests': [['json.c'], [master, support, cmocka], []],
  'rescue': [['json.c'], [device_set, support, cmocka], ['-Wl,--wrap=cs_own_program,--wrap=cs_spawn']],
  'restore': [['tar_check.c'], [archives, cmocka], []],
  'routes': [['json.c', 'lone_master.c', 'memory_zookeeper.c'], [master, support, cmocka], wraps['routes']],
  's3_bodies': [[], [s3_parsers], []],
  's3_documents': [[], [s3_parsers], []],
  's3_heads': [[], [s3_parsers], []],
  'scsi': [[], [drive, login], []],
  'serial': [['../../firmware-arduino/commands.c'], [board], ['-Wl,--wrap=cs_now_ms,--wrap=cs_sleep_ms']],
  'settings': [['json.c'], [support, cmocka], []],
  'words': [['../../cli/archive/text.c'], [cli_frame, master_state], []],
}

fuzz = static_library('fuzz', 'fuzz.c', dependencies: common)
replay = static_library('replay', 'replay.c', dependencies: common)
fuzz_programs = []
foreach name, needs : fuzzers
  program = executable(name, name + '.c', needs[0], dependencies: [common] + needs[1],
    link_whole: get_option('libfuzzer') ? [fuzz] : [fuzz, replay],
    link_args: needs[2] + (get_option('libfuzzer') ? ['-fsanitize=fuzzer'] : []))
  test('fuzz' / name, program, timeout: 300)
  fuzz_programs += program
endforeach
alias_target('fuzzers', fuzz_programs)
