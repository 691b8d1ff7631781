experiments:
  - name: race
    instances: {family: auction, items: 40, bids: 120}
    samples: 10
    budget: 8
