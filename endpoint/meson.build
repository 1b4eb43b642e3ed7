codec_needs = [base, dependency('libisal')]
codec = declare_dependency(
  link_with: static_library('codec', 'codec/code.c', 'codec/signature.c', dependencies: codec_needs),
  dependencies: codec_needs)

store = declare_dependency(
  link_with: static_library('store',
    'store/block.c', 'store/catalog.c', 'store/change.c', 'store/commit.c', 'store/device.c',
    'store/journal.c', 'store/label.c', 'store/layout.c', 'store/map.c', 'store/mirror.c', 'store/overlay.c',
    'store/persist.c', 'store/read.c', 'store/repair.c', 'store/root.c', 'store/scrub.c', 'store/stage.c',
    'store/store.c',
    dependencies: codec),
  dependencies: codec)

endpoint_programs = {}
