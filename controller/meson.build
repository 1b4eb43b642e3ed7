planner = declare_dependency(
  link_with: static_library('planner', 'diagnose.c', 'plan.c', dependencies: fabric),
  dependencies: fabric)

board_needs = [fabric, protocol, dependency('libserialport')]
board = declare_dependency(
  link_with: static_library('board', 'board.c', 'board_link.c', 'serial.c', dependencies: board_needs),
  dependencies: board_needs)
