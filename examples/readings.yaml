# Two other readings of the paper, beside its text: local cuts, and normalised scores.
# Draws results/figures/readings_of_the_paper.pdf.
samples: 20
baseline_samples: 0
experiments:
  - name: default
    instances: &reverse {family: reverse_chvatal, items: 100, knapsacks: 10}
    sweeps: &sweeps
      - {name: E_P, cuts: [efficacy, parallelism]}
      - {name: E_D, cuts: [efficacy, directed_cutoff]}
      - {name: D_P, cuts: [directed_cutoff, parallelism]}
  - {name: local, instances: *reverse, sweeps: *sweeps, cuts: {scope: local}}
  - {name: normalised, instances: *reverse, sweeps: *sweeps, cuts: {normalize: true}}
comparisons:
  - {name: readings_of_the_paper, experiments: [default, local, normalised]}
