# Makes SCIP faster on generated auctions, in about a minute on one core.
# Draws results/figures/auctions.pdf.
budget: 60s
experiments:
  - name: auctions
    instances: {family: auction, items: 50, bids: 150}
