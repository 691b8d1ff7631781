"""Sweeps: how the tree depends on the weights of its rules. This is the paper's half."""
