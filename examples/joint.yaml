# The paper's mu1, mu2 and lambda together, and three cut scores on their simplex.
# Draws results/figures/joint.pdf.
samples: 10
node_limit: 300
step: 0.25
experiments:
  - name: joint
    instances: {family: chvatal, items: 15, knapsacks: 4}
    branching: {candidates: variables, score: most_fractional}
    nodes: {dive: false}
    sweeps:
      - name: joint
        cuts: [efficacy, parallelism]
        branching: [min_gain, max_gain]
        nodes: [best_bound, depth]
      - {name: simplex, cuts: [efficacy, parallelism, directed_cutoff], step: 0.1}
