description: Phones, states or mixture components as LDA classes (Schafföner et al., Figure 3)
corpus: {include: corpora/wsjcam0}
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
report: {include: papers/schaffoener2003_wsjcam0}
small_below_hours: 1
small:
  train: {passes: 12}
