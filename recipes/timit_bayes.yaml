description: Divergence and Bhattacharyya projections against LDA (Saon and Padmanabhan, Table 1)
repeats: 3
corpus: {include: corpora/timit}
train: {passes: 16}
systems:
  mono:
    evaluate: false
    train: {gaussians: 1000, passes: 14}
  tri:
    from: mono
    evaluate: false
    # The paper has 2,300 states and 134,000 Gaussians for 70 hours. These are for 3 to 6 hours.
    tree: {states: 1000}
    train: {gaussians: 6000}
  # Every row keeps the tree of `tri` and trains new Gaussians from its alignment. Projections take
  # 9 frames of 24 cepstra to 39 dimensions.
  mfcc:
    from: tri
    label: MFCC+Δ+ΔΔ
    features: {}
  lda:
    from: tri
    label: LDA
    features: {include: front_ends/cepstra24}
    transform: {method: lda, classes: tied_states, splice: 9}
  divergence:
    from: tri
    label: Interclass divergence
    features: {include: front_ends/cepstra24}
    transform: {method: divergence, classes: tied_states, splice: 9}
  bhattacharyya:
    from: tri
    label: Bhattacharyya bound
    features: {include: front_ends/cepstra24}
    transform: {method: bhattacharyya, classes: tied_states, splice: 9}
  # A control. Both criteria credit differences of full covariance, which the models cannot use.
  bhattacharyya_diag:
    like: bhattacharyya
    label: Bhattacharyya bound, diagonal
    transform: {covariance: diagonal}
  # Controls. Diagonal Gaussians reward a good basis as well as a good subspace, and MLLT finds one.
  mfcc_mllt: {like: mfcc, label: MFCC+Δ+ΔΔ + MLLT, train: &mllt {covariance: mllt}}
  lda_mllt: {like: lda, label: LDA + MLLT, train: *mllt}
  divergence_mllt: {like: divergence, label: Interclass divergence + MLLT, train: *mllt}
  bhattacharyya_mllt: {like: bhattacharyya, label: Bhattacharyya bound + MLLT, train: *mllt}
report: {include: papers/saon2000}
small_below_hours: 3
small:
  train: {passes: 10, min_frames: 50}
  systems:
    mono: {train: {gaussians: 500, passes: 10}}
    tri: {tree: {states: 250}, train: {gaussians: 2000}}
