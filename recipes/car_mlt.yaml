description: Full covariances, MLLT and MLT by microphone and speed (Goel and Gopinath, Tables 1 and 2)
repeats: 3
corpus:
  include: corpora/tidigits
  # The paper's recordings are private and it gives no noise levels, so these are simulated.
  # Training is multi-style: its utterances are dealt among the six, but for Table 1.
  conditions:
    near_0mph: {snr_db: 30}
    near_30mph: {snr_db: 20}
    near_60mph: {snr_db: 12}
    far_0mph: {snr_db: 20, reverb_seconds: 0.1}
    far_30mph: {snr_db: 10, reverb_seconds: 0.1}
    far_60mph: {snr_db: 2, reverb_seconds: 0.1}
train: {passes: 4, directions: 156}
systems:
  mono:
    evaluate: false
    train: {gaussians: 500, passes: 12}
  # Table 2
  tri:
    from: mono
    evaluate: false
    tree: {states: 809}
    train: {gaussians: 5261, passes: 16}
  full: {from: tri, label: Full covariance, train: {covariance: full}}
  mllt: {from: tri, label: MLLT, train: {covariance: mllt}}
  mlt: {from: tri, label: MLT, train: {covariance: mlt}}
  # A control: MLLT's model, but smoothed and trained as MLT is.
  mlt39: {like: mlt, label: "MLT, 39 directions", train: {directions: 39}}
  # Table 1, whose model has fewer Gaussians and has heard only clean speech
  fewer:
    from: mono
    evaluate: false
    trained_on: near_0mph
    tree: {states: 809}
    train: {gaussians: 3644, passes: 16}
  fewer_full: {from: fewer, label: "Full covariance, fewer Gaussians", train: {covariance: full}}
  fewer_mllt: {from: fewer, label: "MLLT, fewer Gaussians", train: {covariance: mllt}}
  fewer_mlt: {from: fewer, label: "MLT, fewer Gaussians", train: {covariance: mlt}}
report: {include: papers/goel2001}
small_below_hours: 3
small:
  train: {passes: 3}
  systems:
    mono: {train: {gaussians: 300, passes: 10}}
    tri: {tree: {states: 200}, train: {gaussians: 600, passes: 8}}
    fewer: {tree: {states: 200}, train: {gaussians: 400, passes: 8}}
