foreach name : ['allocate', 'cluster', 'health', 'revise']
  unit_tests += {'master' / name + '_test': [master_state]}
endforeach
