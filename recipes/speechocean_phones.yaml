description: Phone recognition on speechocean762
corpus: {name: speechocean762}
features: {normalise_per: speaker}
systems:
  mono:
    train: {gaussians: 1000, passes: 14}
  tri:
    from: mono
    tree: {states: 1100}
    train: {gaussians: 8000, passes: 16}
  lda_mllt:
    from: tri
    transform: {method: lda, classes: tied_states}
    tree: {states: 1100}
    train: {covariance: mllt, passes: 16}
