"""What all kinds of experiment have in common: their keys, their instances and their folder."""
