foreach name : ['command', 'destination', 'table']
  unit_tests += {'cli' / name + '_test': [cli_frame]}
endforeach
unit_tests += {'cli/plan/reliability_test': [reliability]}
subdir('doctor')
