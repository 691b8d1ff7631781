# Figure 1 with the node of the best estimate, which on SCIP gives a shape nearer the paper's.
# Draws results/figures/figure1_by_estimate.pdf.
reading: published
samples: 400
node_limit: 2000
baseline_samples: 0
experiments:
  - name: figure1_by_estimate
    instances: {family: chvatal, items: 35, knapsacks: 2}
    nodes: {score: best_estimate}
    sweeps:
      - {name: E_P, cuts: [efficacy, parallelism]}
      - {name: E_D, cuts: [efficacy, directed_cutoff]}
      - {name: D_P, cuts: [directed_cutoff, parallelism]}
