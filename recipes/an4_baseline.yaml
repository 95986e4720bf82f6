description: Word recognition on AN4, from monophones to adapted and MMI-trained systems
# Every setting was chosen on the development speakers.
corpus: {name: an4}
features: {include: front_ends/speaker_c0}
train: {passes: 14, aligned_passes: 10}
systems:
  mono:
    train: {gaussians: 500, passes: 12}
  mono_mmi:  # with few frames for each Gaussian, MMI needs short steps
    from: mono
    discriminative: &mmi {criterion: mmi, boost: 0.1, tau: 400, prior: previous}
  mono_mpe:
    from: mono
    discriminative: {criterion: mpe}
  tri:
    from: mono
    tree: {states: 300}
    train: {gaussians: 2000}
  lda_mllt:
    from: tri
    transform: {method: lda, classes: tied_states}
    train: {covariance: mllt}
  lda_mllt_mmi:
    from: lda_mllt
    discriminative: *mmi
  lda_mllt_mpe:
    from: lda_mllt
    discriminative: {criterion: mpe}
  sat:
    from: lda_mllt
    train: {adaptive: true, passes: 6}
  sat_wide:
    from: sat
    evaluate: false
    speeds: [0.9, 1.0, 1.1]
    features: {vtln: true, normalise: mean_variance}
    transform: {method: lda, classes: tied_states, splice: 15}
    tree: {states: 300, word_positions: true}
    train: {covariance: mllt}
  best:
    from: sat_wide
    discriminative: {<<: *mmi, iterations: 3}
