include: wsjcam0_lda_classes
description: Schafföner et al.'s LDA classes, in word recognition on LibriSpeech
corpus: {name: librispeech, unknown_words: guess}
train: {passes: 12}
# Monophones tell words apart so weakly that the usual beam would keep far too many.
decode: {grammar_weight: 6.3, insertion_penalty: -10, beam: 80}
