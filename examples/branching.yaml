# The three kinds of branching on the same Chvátal instances, each with cover cuts.
# Draws results/figures/branching_on_chvatal_35x3.pdf.
samples: 20
node_limit: 2000
baseline_samples: 0
experiments:
  - name: variables
    instances: &chvatal {family: chvatal, items: 35, knapsacks: 3}
    branching: {candidates: unfixed_variables, score: lightest_item}
  - name: sums
    instances: *chvatal
    branching: {candidates: sums, score: largest_set}
  - name: disjunctions
    instances: *chvatal
    branching: {candidates: disjunctions, score: most_fractional}
comparisons:
  - {name: branching_on_chvatal_35x3, experiments: [variables, sums, disjunctions]}
