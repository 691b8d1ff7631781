"""The paper's method on the paper's solver. Only its modules import `cplex`, an optional extra."""
