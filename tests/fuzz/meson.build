# Each fuzzer is name: [further sources, dependencies, link arguments].
fuzzers = {
  'append': [[], [append_rig], []],
  'archive': [[], [archive_rig, cmocka], []],
  'disk': [['no_checksum.c'], [support, cmocka], []],
  'files': [['json.c', '../../cli/setup/site.c', '../../controller/control/config.c', '../../endpoint/config.c'],
    [client_file, master, up_description, simulator, support, cmocka], ['-Wl,--wrap=cs_file_read,--wrap=stat64']],
  'messages': [['no_checksum.c'], [sim, cmocka], []],
  'objects': [[], [object_rig], []],
  'records': [['json.c'], [client_core, master_state, support, cmocka], []],
  'requests': [['json.c'], [master, support, cmocka], []],
  's3_bodies': [[], [s3_parsers], []],
  's3_documents': [[], [s3_parsers], []],
  's3_heads': [[], [s3_parsers], []],
  'scsi': [[], [drive, login], []],
  'serial': [['../../firmware-arduino/commands.c'], [board], ['-Wl,--wrap=cs_now_ms,--wrap=cs_sleep_ms']],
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
