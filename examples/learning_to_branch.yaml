# The experiment of "Learning to Branch" (Balcan, Dick, Sandholm and Vitercik): the weight of the
# linear rule on two families. Draws results/figures/learning_to_branch.pdf.
samples: 40
step: 0.05
baseline_samples: 0
experiments:
  - name: auctions
    instances: {family: auction, items: 30, bids: 100}
    cuts: &none {candidates: none}
    nodes: &best_bound {score: best_bound, dive: false}
    scip: &bare {preset: bare}
    sweeps: &linear
      - {name: linear, branching: [min_gain, max_gain]}
  - name: facilities
    instances: {family: facility_location, customers: 15, facilities: 15}
    cuts: *none
    nodes: *best_bound
    scip: *bare
    sweeps: *linear
comparisons:
  - {name: learning_to_branch, experiments: [auctions, facilities]}
