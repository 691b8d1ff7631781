"""Races: which of SCIP's parameters serve these models best. This is the tuner."""
