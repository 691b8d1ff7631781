"""Errors, processes, text and number formats, which every other part may use."""
