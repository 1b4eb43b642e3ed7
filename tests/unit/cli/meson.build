foreach name : ['command', 'destination', 'table']
  unit_tests += {'cli' / name + '_test': [cli_frame]}
endforeach
