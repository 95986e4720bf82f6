description: Phone recognition on speechocean762, from monophones to adapted, MMI-trained and hybrid systems
# Every setting was chosen on the development speakers.
corpus: {name: speechocean762}
features: {include: front_ends/speaker_c0}
train: {passes: 14, aligned_passes: 11}
systems:
  mono:
    train: {gaussians: 1000, passes: 28, sample_frames: 300}
  mono_mmi:
    from: mono
    discriminative: {criterion: mmi, boost: 0.1}
  mono_mpe:
    from: mono
    discriminative: {criterion: mpe, iterations: 6}
  tri:
    from: mono
    tree: &tree {states: 700}
    train: {gaussians: 6000}
  lda_mllt:
    from: tri
    transform: {method: lda, classes: tied_states}
    tree: *tree
    train: {covariance: mllt}
  lda_mllt_mmi:  # with few frames for each Gaussian, MMI needs short steps
    from: lda_mllt
    discriminative: {criterion: mmi, boost: 0.1, tau: 400, prior: previous, lattice_beam: 8}
  lda_mllt_mpe:
    from: lda_mllt
    discriminative: {criterion: mpe, lattice_beam: 8}
  sat:
    from: lda_mllt
    tree: *tree
    train: {adaptive: true}
  sat_vtln:
    from: sat
    evaluate: false
    features: {vtln: true}
    transform: {method: lda, classes: tied_states}
    tree: *tree
    train: {covariance: mllt}
  sat_wide:  # with speakers normalised, finer and longer features pay
    from: sat
    evaluate: false
    features: {vtln: true, cepstra: 16, filters: 30, normalise: mean_variance}
    transform: {method: lda, classes: tied_states, dim: 52, splice: 15}
    tree: *tree
    train: {covariance: mllt, passes: 20, aligned_passes: 14}
  sat_mmi:
    from: sat_wide
    evaluate: false
    discriminative:
      criterion: mmi
      boost: 0.25
      acoustic_scale: 0.05
      iterations: 3
      lattice_beam: 9
      tau: 400
      prior: previous
  sat_consensus:  # the best with no network
    from: sat_mmi
    evaluate: false
    decode: {consensus: true}
  tandem:  # a small network, trained on the same speech, adds 24 values to each frame
    from: sat_wide
    evaluate: false
    tandem: {}
    train: {covariance: mllt, passes: 10, aligned_passes: 10, gaussians: 5000}
  tandem_mmi:
    from: tandem
    evaluate: false
    discriminative:
      criterion: mmi
      boost: 0.25
      acoustic_scale: 0.03
      iterations: 3
      lattice_beam: 8
      tau: 400
      prior: previous
  hybrid:  # a network scores the states, beside the Gaussians
    from: sat_wide
    evaluate: false
    scorer:
      method: mlp
      share: 0.6
      options: {reach: 25, hidden: 192, bottleneck: 96, noise: 0.5, epochs: 4}
  best:
    from: hybrid
    decode: {consensus: true}
