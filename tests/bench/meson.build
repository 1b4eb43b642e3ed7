executable('signature_bench', 'signature_bench.c', dependencies: codec)
executable('stand_in', 'stand_in.c', '../../endpoint/config.c',
  dependencies: [rpc_client, rpc_server])
executable('robustness_bench', 'robustness_bench.c', dependencies: memory_backend)
executable('s3_fill', 's3_fill.c', dependencies: [gateway_cluster, object_store])
