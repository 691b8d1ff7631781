"""The numbers that a sweep's `values` name: how they are written, checked, and put in a set-up."""
