include: timit_bayes
description: Saon and Padmanabhan's projections against LDA, in word recognition on LibriSpeech
corpus: {name: librispeech, unknown_words: guess}
train: {aligned_passes: 12}
# Tuning starts where librispeech_words ends. Spliced features need a larger weight, and beam.
decode: {grammar_weight: 16, insertion_penalty: -26, beam: 220}
systems:
  mfcc:
    decode: {grammar_weight: 12, insertion_penalty: -28, beam: 165}
