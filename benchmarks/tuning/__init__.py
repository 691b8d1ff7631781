"""The benchmarks behind the tuner."""
