experiments:
  - name: knapsacks
    instances: {family: reverse_chvatal, items: 20, knapsacks: 3}
    sweeps:
      - {name: grid, cuts: [efficacy, parallelism], step: 0.25}
      - {name: exact, cuts: [efficacy, directed_cutoff], step: exact}
    samples: 2
    node_limit: 50
  - name: models
    instances: {family: files, path: models}
    sweeps:
      - {name: weights, cuts: [efficacy, parallelism], step: 1}
  - name: race
    instances: {family: auction, items: 40, bids: 120}
    samples: 10
    budget: 8
  - name: compared
    instances: {family: files, path: models}
    budget: auto
    compare: [default, lean.set]
  - name: own
    instances: {family: "code/mine.py:packing", items: 12}
    samples: 2
    cuts: {candidates: none}
    scip: {preset: bare}
    sweeps:
      - {name: fixed, branching: [largest_set, most_fractional], step: 0.5}
