baseline: mfcc
paper:
  name: Saon and Padmanabhan (2000)
  title: Minimum Bayes Error Feature Selection for Continuous Speech Recognition
  corpus: private voicemail, word error
  figures:
    test:
      source: Table 1
      errors: {mfcc: 39.61, lda: 37.39, divergence: 36.32, bhattacharyya: 35.73}
claims:
  - text: LDA beats MFCCs with deltas.
    systems: lda
    than: mfcc
  - text: The divergence projection beats LDA and MFCCs.
    systems: divergence
    than: lda mfcc
  - text: The Bhattacharyya projection beats LDA and MFCCs.
    systems: bhattacharyya
    than: lda mfcc
