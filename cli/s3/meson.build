cli_sources += files('rescue.c')
cli_needs += object_rescue
s3_credentials = declare_dependency(
  link_with: static_library('s3_credentials', 'credentials.c', dependencies: common), dependencies: common)

cli_needs += s3_credentials
cli_sources += files('bucket.c', 'gateway.c', 'key.c', 'mirror.c')
