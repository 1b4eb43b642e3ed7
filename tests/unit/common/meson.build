foreach name : ['config', 'file', 'json', 'name', 'process', 'quote', 'ranges', 'secret', 'size']
  unit_tests += {'common' / name + '_test': [common]}
endforeach
