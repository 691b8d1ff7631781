"""Turns stored solves into the tables that docs/outputs.md describes."""
