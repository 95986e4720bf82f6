description: Fewer dimensions by MCE-trained LDA, after the DCT or in place of it (Li et al., Tables 1 to 4)
repeats: 3
corpus: {include: corpora/tidigits, tidigits_speakers: all}
hmm: {include: topologies/whole_words}
train: {mixtures: 2}
systems:
  # Table 1: LDA after MFCC+Δ+ΔΔ, with each HMM state as a class
  mfcc: {label: MFCC+Δ+ΔΔ}
  mfcc_dfe_m: {from: mfcc, label: "MFCC+Δ+ΔΔ, DFE-M", mce: {update: models}}
  mfcc_lda:
    from: mfcc
    label: MFCC and LDA
    transform: {method: lda, input: deltas, dim: [13, 26]}
  mfcc_lda_dfe_f: {from: mfcc_lda, label: "MFCC and LDA, DFE-F", mce: {update: transform}}
  mfcc_lda_dfe_m: {from: mfcc_lda, label: "MFCC and LDA, DFE-M", mce: {update: models}}
  mfcc_lda_dfe_fm: {from: mfcc_lda, label: "MFCC and LDA, DFE-FM", mce: {update: both}}
  # Table 3: one transform of the log filterbank, shared by the statics and their deltas
  fbank:
    from: mfcc
    label: Filterbank
    features: {kind: fbank, deltas: 1}
    filterbank_transform: {start: [dct, lda], version: shared, dim: 26}
  fbank_dfe_f: {from: fbank, label: "Filterbank, DFE-F", mce: {update: transform}}
  fbank_dfe_m: {from: fbank, label: "Filterbank, DFE-M", mce: {update: models}}
  fbank_dfe_fm: {from: fbank, label: "Filterbank, DFE-FM", mce: {update: both}}
  # Table 2: the same with other numbers of Gaussians
  sized:
    from: mfcc
    label: Filterbank
    features: {kind: fbank, deltas: 1}
    filterbank_transform: {start: [dct, lda], version: shared, dim: 26}
    train: {mixtures: [1, 4]}
  # Table 4: fewer dimensions
  reduced:
    from: mfcc
    label: Filterbank and LDA
    features: {kind: fbank, deltas: 1}
    filterbank_transform: {start: lda, version: shared, dim: [10, 14, 18, 22]}
  reduced_dfe_fm: {from: reduced, label: "Filterbank and LDA, DFE-FM", mce: {update: both}}
  # Controls. Diagonal Gaussians reward a good basis as well as a good subspace, and MLLT finds one.
  mfcc_mllt: {like: mfcc, label: MFCC+Δ+ΔΔ + MLLT, train: &mllt {covariance: mllt}}
  mfcc_lda_mllt: {like: mfcc_lda, label: MFCC and LDA + MLLT, train: *mllt}
  fbank_mllt: {like: fbank, label: Filterbank + MLLT, train: *mllt}
  fbank_mllt_dfe_fm: {like: fbank_dfe_fm, from: fbank_mllt, label: "Filterbank + MLLT, DFE-FM"}
  reduced_mllt: {best_of: reduced, label: Filterbank and LDA + MLLT, train: *mllt}
report: {include: papers/li2004}
small_below_hours: 3
small:
  train: {passes: 8}
  systems:
    mfcc_dfe_m: {mce: {epochs: 3}}
    mfcc_lda_dfe_f: {mce: {epochs: 3}}
    mfcc_lda_dfe_m: {mce: {epochs: 3}}
    mfcc_lda_dfe_fm: {mce: {epochs: 3}}
    fbank_dfe_f: {mce: {epochs: 3}}
    fbank_dfe_m: {mce: {epochs: 3}}
    fbank_dfe_fm: {mce: {epochs: 3}}
    reduced_dfe_fm: {mce: {epochs: 3}}
