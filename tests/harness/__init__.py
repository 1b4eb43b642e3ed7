"""What the system tests, the benchmark and the demo share: clusters, initiators and devices of their own."""
