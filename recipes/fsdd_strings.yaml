description: MCE training of the models, the transform or both on strings of real digits
corpus: {name: fsdd, fsdd_task: strings}
hmm: {include: topologies/whole_words}
train: {mixtures: 2, passes: 10}
systems:
  mfcc:
    label: MFCC+Δ+ΔΔ, ML
  # One LDA in place of the DCT, shared by the statics and their deltas (Li et al., version 2).
  # At 26 dimensions ML leaves hardly a training error to remove.
  ml:
    from: mfcc
    label: ML
    features: {kind: fbank, deltas: 1}
    filterbank_transform: {start: lda, version: shared, dim: 14}
  dfe_m: {from: ml, label: DFE-M, mce: {update: models}}
  dfe_f: {from: ml, label: DFE-F, mce: {update: transform}}
  dfe_fm: {from: ml, label: DFE-FM, mce: {update: both}}
