"""What a sweep and a race have in common: their keys, their instances and their folder."""
