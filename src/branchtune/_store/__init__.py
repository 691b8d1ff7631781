"""Results on disk: a shard for each piece of solving, and the tables that are made from them."""
