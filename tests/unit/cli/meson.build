foreach name : ['framework/command', 'framework/table', 'volume/destination']
  unit_tests += {'cli' / name + '_test': [cli_frame]}
endforeach
unit_tests += {'cli/s3/credentials_test': [s3_credentials]}
subdir('doctor')
