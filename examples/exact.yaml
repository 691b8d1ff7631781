# The exact mean curve, for every mu in [0, 1]. Draws results/figures/exact.pdf.
samples: 20
step: exact
baseline_samples: 5
experiments:
  - name: exact
    instances: {family: reverse_chvatal, items: 100, knapsacks: 10}
    sweeps:
      - {name: E_P, cuts: [efficacy, parallelism]}
