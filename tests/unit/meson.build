cmocka = dependency('cmocka')

# Each folder adds its tests as 'path/of/source_test': [dependencies].
unit_tests = {}
subdir('common')
subdir('endpoint')
subdir('master')
subdir('clientlib')
subdir('gateway')
subdir('cli')
subdir('controller')
subdir('hw')

foreach path, needs : unit_tests
  program = executable(path.underscorify(), path + '.c', dependencies: [cmocka] + needs)
  test(path, program, timeout: 300)
endforeach
