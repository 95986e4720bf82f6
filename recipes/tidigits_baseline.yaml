description: Monophones, tied triphones and LDA+MLLT for connected digits on TIDIGITS
corpus: {include: corpora/tidigits}
features: {normalise_per: speaker}
systems:
  mono:
    label: Monophones
    train: {gaussians: 1000}
  tri:
    from: mono
    label: Triphones
    tree: {states: 300}
    train: {gaussians: 3000}
  lda_mllt:
    from: tri
    label: LDA+MLLT
    transform: {method: lda, classes: tied_states}
    tree: {states: 300}
    train: {covariance: mllt}
small_below_hours: 3
small:
  train: {passes: 12}
  systems:
    mono: {train: {gaussians: 400}}
    tri: {tree: {states: 200}, train: {gaussians: 1000}}
    lda_mllt: {tree: {states: 200}}
