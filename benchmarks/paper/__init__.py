"""The benchmarks behind the paper's study."""
