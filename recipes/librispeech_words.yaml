description: Large-vocabulary word recognition on LibriSpeech, from triphones to speaker-adaptive and hybrid systems
# Sized for Mini LibriSpeech's 5.3 hours. Every setting was chosen on development speakers.
corpus: {name: librispeech, unknown_words: guess}
features: {include: front_ends/speaker_c0}
train: {passes: 20, aligned_passes: 14, realign_every: 3}
systems:
  mono:
    evaluate: false
    train: {gaussians: 1000, passes: 20, sample_frames: 300, realign_every: 1}
  tri:
    from: mono
    tree: &tree {states: 2000, word_positions: true}
    train: {gaussians: 15000}
  lda_mllt:
    from: tri
    transform: {method: lda, classes: tied_states}
    tree: *tree
    train: {covariance: mllt}
  sat:
    from: lda_mllt
    tree: *tree
    train: {adaptive: true}
    decode: {consensus: true}
  sat_mmi:
    from: sat
    evaluate: false
    discriminative: {boost: 0.1, tau: 200, prior: previous, iterations: 4, lattice_beam: 7}
  sgmm:
    from: sat_mmi
    evaluate: false
    subspace: {gaussians: 400, substates: 6000}
    decode: {max_active: 8000, mllr: true, consensus: true}
  best:  # a hybrid: a network scores the states, beside the Gaussians
    from: sat
    scorer: {method: mlp, share: 0.7}
    decode: {consensus: true}
