description: Large-vocabulary word recognition on LibriSpeech, from triphones to speaker-adaptive systems
# Sized for Mini LibriSpeech's 5.3 hours. Every setting was chosen on development speakers.
corpus: {name: librispeech, unknown_words: guess}
features: {include: front_ends/speaker_c0}
train: {passes: 20, aligned_passes: 14}
systems:
  mono:
    evaluate: false
    train: {gaussians: 1000, passes: 20, sample_frames: 300}
  tri:
    from: mono
    tree: &tree {states: 2000, word_positions: true}
    train: {gaussians: 15000}
    decode: {grammar_weight: 12, insertion_penalty: -28, beam: 175}
  lda_mllt:
    from: tri
    transform: {method: lda, classes: tied_states}
    tree: *tree
    train: {covariance: mllt}
    decode: &decode {grammar_weight: 16, insertion_penalty: -26, beam: 235}
  sat:
    from: lda_mllt
    tree: *tree
    train: {adaptive: true}
    decode: {<<: *decode, mllr: true, consensus: true}
  sat_wide:  # finer and longer features, as on the phone task
    from: sat
    evaluate: false
    features: {vtln: true, cepstra: 16, filters: 30, normalise: mean_variance}
    transform: {method: lda, classes: tied_states, dim: 52, splice: 15}
    tree: *tree
    train: {covariance: mllt}
    decode: &wide {grammar_weight: 19, insertion_penalty: -32, beam: 230}
  sat_mmi:
    from: sat_wide
    evaluate: false
    discriminative: {boost: 0.1, tau: 200, prior: previous, iterations: 3, lattice_beam: 7}
    decode: *wide
  best:
    from: sat_mmi
    decode: {<<: *wide, beam: 310, max_active: 10000, mllr: true, consensus: true}
