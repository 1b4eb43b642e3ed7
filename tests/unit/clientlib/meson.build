foreach name : ['cluster', 'replies', 'scrub_job', 'io/diagnosis']
  unit_tests += {'clientlib' / name + '_test': [client_core]}
endforeach
unit_tests += {'clientlib/io/pipeline_test': [client_core, support]}
