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
    tree: &tree {states: 2000}
    train: {gaussians: 15000}
    decode: {grammar_weight: 11, insertion_penalty: -24, beam: 140}
  lda_mllt:
    from: tri
    transform: {method: lda, classes: tied_states}
    tree: *tree
    train: {covariance: mllt}
    decode: &decode {grammar_weight: 16, insertion_penalty: -28, beam: 190}
  sat:
    from: lda_mllt
    tree: *tree
    train: {adaptive: true}
    decode: *decode
  best:  # with speakers normalised, finer and longer features pay
    from: sat
    features: {vtln: true, cepstra: 16, filters: 30, normalise: mean_variance}
    transform: {method: lda, classes: tied_states, dim: 52, splice: 15}
    tree: *tree
    train: {covariance: mllt}
    decode: {grammar_weight: 19, insertion_penalty: -32, beam: 250, consensus: true}
