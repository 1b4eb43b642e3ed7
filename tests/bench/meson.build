executable('signature_bench', 'signature_bench.c', dependencies: codec)
