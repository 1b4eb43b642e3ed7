# What every command stands on: the parser, the help and the output.
cli_frame = declare_dependency(
  link_with: static_library('cli_frame',
    'framework/command.c', 'volume/destination.c', 'framework/help.c', 'framework/output.c', 'framework/spelling.c',
    'framework/date.c', 'framework/table.c', dependencies: common),
  dependencies: common)

cli_needs = [cli_frame, coldstore, attach]
cli_sources = files('framework/client.c', 'framework/console_link.c', 'framework/listing.c',
  'framework/refill_report.c', 'framework/stall_notice.c',
  'main.c', 'plan/plan.c',
  'cluster/audit.c', 'cluster/console.c', 'cluster/notify.c', 'cluster/tasks.c',
  'cluster/disk.c', 'cluster/fabric.c', 'cluster/failover.c', 'cluster/group.c', 'cluster/lifecycle.c',
  'cluster/power.c', 'cluster/rescue.c', 'cluster/scrub.c', 'cluster/space.c', 'cluster/status.c',
  'cluster/erase.c', 'cluster/key.c',
  'cluster/code.c', 'cluster/removal.c',
  'cluster/certificate.c', 'cluster/quota.c', 'cluster/token.c', 'volume/access.c',
  'volume/attach.c', 'volume/buffer_ring.c', 'volume/transfer.c', 'volume/volume.c')

subdir('up')
subdir('setup')
subdir('doctor')
subdir('archive')
subdir('s3')

cli_programs = {'coldstore': [cli_sources, cli_needs]}
