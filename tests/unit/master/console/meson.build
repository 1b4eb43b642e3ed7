foreach name : ['alerts', 'history', 'hook_config', 'metrics']
  unit_tests += {'master/console' / name + '_test': [monitoring]}
endforeach
