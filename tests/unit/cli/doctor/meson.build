unit_tests += {'cli/doctor/clock_test': [doctor]}
