description: Whole-word digit models on the Free Spoken Digit Dataset
corpus: {name: fsdd}
features: {normalise: none}
hmm: {units: words, states: 8}
systems:
  words:
    train: {mixtures: 4, passes: 12}
