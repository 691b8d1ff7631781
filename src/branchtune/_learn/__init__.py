"""Learning the weights of many scores: a search on an exact cost, and then a comparison."""
