"""What backs the published figures. `python -m benchmarks` lists the benchmarks."""
