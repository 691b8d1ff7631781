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
    settings: lean.set
    compare: [default, branching=scip:pscost, branching=code/mine.py:valuable]
  - name: learnt
    instances: {family: files, path: models}
    settings: lean.set
    learn: {branching: [locks, fraction_up, code/mine.py:valuable]}
    solves: 20
  - name: counted
    instances: {family: files, path: models}
    learn: {branching: [branchings, fraction_up]}
    scip: {parameters: {separating/maxroundsroot: 0, separating/maxrounds: 0}}
    solves: 20
  - name: trained
    instances: {family: files, path: models}
    settings: lean.set
    compare: [default, branching=code/trained.py:signed]
