# Jeroslow's program takes exponentially many nodes with branches on variables, and 3 with sums.
# Draws results/figures/jeroslow.pdf.
node_limit: 1000000
baseline_samples: 0
experiments:
  - name: jeroslow_variables
    instances: &sizes {family: jeroslow, variables: [5, 7, 9, 11, 13, 15, 17, 19]}
    branching: {candidates: variables}
  - name: jeroslow_sums
    instances: *sizes
    branching: {candidates: sums}
comparisons:
  - {name: jeroslow, experiments: [jeroslow_variables, jeroslow_sums]}
