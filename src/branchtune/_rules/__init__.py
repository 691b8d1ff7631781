"""Cuts, splits and node selection as SCIP plugins, and the scores that steer them."""
