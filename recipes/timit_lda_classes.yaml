description: Phones, states or mixture components as LDA classes (Schafföner et al., Figures 1 and 2)
corpus:
  include: corpora/timit
  timit_protocol: schaffoener
  max_skipped: 0.3  # a sentence with under 60 ms for each phone fits no path through six states
hmm: {include: topologies/six_states}
train: {mixtures: 5, passes: 20}
systems:
  mono:
    evaluate: false
  # Every row trains new Gaussians from the alignment of `mono`. LDA keeps all 39 dimensions.
  mfcc:
    from: mono
    label: No LDA
    features: {}
  phones:
    from: mono
    label: Phones
    transform: {method: lda, input: deltas, classes: phones}
  states:
    from: mono
    label: States
    transform: {method: lda, input: deltas, classes: states}
  hard_components:
    from: mono
    label: Components, hard
    transform: {method: lda, input: deltas, classes: components}
  soft_components:
    from: mono
    label: Components, soft
    transform: {method: lda, input: deltas, classes: soft_components}
report: {include: papers/schaffoener2003_timit}
small_below_hours: 1
small:
  train: {mixtures: 4, passes: 12}
