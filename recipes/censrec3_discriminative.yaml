description: MMI and MPE training with and without power LDA (Sakai et al., Tables 3 and 4)
repeats: 3
corpus: {include: corpora/censrec3}
features: {include: front_ends/censrec3}
train: {passes: 24, realign_every: 6}
decode: {max_active: 1000}  # for the training lattices: a short list of words is searched whole
systems:
  # The maximum-likelihood systems are those of censrec3_plda, whose stages they reuse.
  mono:
    evaluate: false
    train: {mixtures: 4, passes: 14, realign_every: 3}
  tri:
    from: mono
    evaluate: false
    tree: {states: 2000}
    train: {mixtures: 32}
  mfcc: {from: tri, label: MFCC+Δ+ΔΔ, features: {}}
  mfcc_mmi:  # with some 40 frames for each Gaussian, the steps must be short
    from: mfcc
    label: MFCC + MMI
    discriminative: {criterion: mmi, tau: 100, prior: previous, lattice_beam: 6}
  mfcc_mpe:
    like: mfcc_mmi
    label: MFCC + MPE
    discriminative: {criterion: mpe, tau: 25}
  mfcc_exact_mpe: {like: mfcc_mpe, label: MFCC + exact MPE, discriminative: {criterion: exact_mpe}}
  plda:  # the paper's best m for the close-talking microphone, and for the hands-free one
    from: tri
    label: PLDA
    transform: {method: power_lda, classes: phones, m: [-0.5, -1.5]}
  plda_mmi: {like: mfcc_mmi, from: plda, label: PLDA + MMI}
  plda_mpe: {like: mfcc_mpe, from: plda, label: PLDA + MPE}
  plda_exact_mpe: {like: mfcc_exact_mpe, from: plda, label: PLDA + exact MPE}
  # Controls. Diagonal Gaussians reward a good basis as well as a good subspace, and MLLT finds one.
  mfcc_mllt: {like: mfcc, label: MFCC + MLLT, train: &mllt {covariance: mllt}}
  mfcc_mllt_mmi: {like: mfcc_mmi, from: mfcc_mllt, label: MFCC + MLLT + MMI}
  mfcc_mllt_mpe: {like: mfcc_mpe, from: mfcc_mllt, label: MFCC + MLLT + MPE}
  plda_mllt: {best_of: plda, label: PLDA + MLLT, train: *mllt}
  plda_mllt_mmi: {like: plda_mmi, from: plda_mllt, label: PLDA + MLLT + MMI}
  plda_mllt_mpe: {like: plda_mpe, from: plda_mllt, label: PLDA + MLLT + MPE}
report: {include: papers/sakai2008_discriminative}
small_below_hours: 5  # librispeech_commands has 5.6, and makes fewer errors at the full size
small:
  train: {passes: 8, realign_every: 1}
  systems:
    mono: {train: {mixtures: 3, passes: 10, realign_every: 1}}
    tri: {tree: {states: 400}, train: {mixtures: 4}}
    mfcc_mmi: {discriminative: {iterations: 3}}
