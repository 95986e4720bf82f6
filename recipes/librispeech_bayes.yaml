include: timit_bayes
description: Saon and Padmanabhan's projections against LDA, in word recognition on LibriSpeech
corpus: {name: librispeech, unknown_words: guess}
train: {aligned_passes: 12}
# Tuning starts near its end. Spliced features need a larger weight, and each beam is 15 weights.
decode: {grammar_weight: 13, insertion_penalty: -21, beam: 195}
systems:
  mfcc:
    decode: {grammar_weight: 10, insertion_penalty: -19, beam: 150}
