fabric_support = declare_dependency(
  link_with: static_library('fabric_support', '../support/dice.c', '../support/fabrics.c',
    c_args: '-DSOURCE_DIRECTORY="@0@"'.format(meson.project_source_root()), dependencies: [fabric, cmocka]),
  dependencies: fabric)

foreach name : ['description', 'generate', 'route', 'spread']
  unit_tests += {'common/fabric' / name + '_test': [fabric_support]}
endforeach
unit_tests += {
  'controller/diagnose_test': [fabric_support, planner],
  'controller/plan_test': [fabric_support, planner],
}
