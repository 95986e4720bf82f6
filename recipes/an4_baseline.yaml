description: Monophones, tied triphones and LDA+MLLT on AN4
corpus: {name: an4}
features: {normalise_per: speaker}
systems:
  mono:
    train: {gaussians: 500, passes: 10}
  tri:
    from: mono
    tree: {states: 400}
    train: {gaussians: 2000, passes: 12}
  lda_mllt:
    from: tri
    transform: {method: lda, classes: tied_states}
    tree: {states: 400}
    train: {covariance: mllt, passes: 12}
