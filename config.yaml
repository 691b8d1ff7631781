# The experiments of "Improved Sample Complexity Bounds for Branch-and-Cut", Figures 1-4.
# docs/reference/config.md explains every key.
seed: 0
# `published` departs from the paper's formulas in three ways, which bring Figure 3 close to its own.
# `text` follows the formulas as written. docs/explanation/methods.md has both.
reading: published
# The paper has 1000 samples, and `samples: 1000` here sets all four figures. Without that key an
# experiment has 20, or its `default_samples`.
step: 0.01
reuse: true
# `--config solver=cplex` runs them on the paper's solver, without the keys under `on_scip`, and
# stops no solve.

experiments:
  - name: figure1_chvatal_35x2
    instances: {family: chvatal, items: 35, knapsacks: 2}
    cuts: &covers {candidates: extended_cover, per_node: 2}
    sweeps: &sweeps # [a, b] means mu * a + (1 - mu) * b
      - {name: E_P, cuts: [efficacy, parallelism]}
      - {name: E_D, cuts: [efficacy, directed_cutoff]}
      - {name: D_P, cuts: [directed_cutoff, parallelism]}
    on_scip: &as_in_the_paper # SCIP as shipped, with our cut and node selectors
      default_samples: 4
      scip: {preset: default}
      branching: scip
      nodes: &diving {score: best_bound, dive: true}
      node_limit: "off"
      unfinished: counted
      baseline_samples: 0

  - name: figure2_chvatal_35x3
    instances: {family: chvatal, items: 35, knapsacks: 3}
    cuts: *covers
    sweeps: *sweeps
    on_scip: {<<: *as_in_the_paper, default_samples: 3}

  - name: figure3_reverse_chvatal_100x10
    instances: {family: reverse_chvatal, items: 100, knapsacks: 10}
    default_samples: 6
    cuts: *covers
    sweeps: *sweeps
    on_scip:
      branching: {candidates: variables, score: scip}
      # A cheaper set-up without strong branching. `quick: false` or `reading: text` turns it off.
      quick_branching: inference
      nodes: *diving
      node_limit: 10000
      # Once three trees of an instance have hit the node limit, its other weights are not solved.
      give_up_after: 3
      # SCIP also solves this many held-out instances with its defaults.
      baseline_samples: 30

  - name: figure4_reverse_chvatal_100x15
    instances: {family: reverse_chvatal, items: 100, knapsacks: 15}
    default_samples: 3
    cuts: *covers
    sweeps: *sweeps
    on_scip:
      branching: {candidates: variables, score: scip}
      quick_branching: pscost
      nodes: *diving
      node_limit: 10000
      give_up_after: 3
      baseline_samples: 30
