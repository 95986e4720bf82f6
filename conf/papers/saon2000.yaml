baseline: mfcc
paper:
  name: Saon and Padmanabhan (2000)
  title: Minimum Bayes Error Feature Selection for Continuous Speech Recognition
  corpus: private voicemail, word error
  figures:
    test:
      source: Table 1
      errors: {mfcc: 39.61, lda: 37.39, divergence: 36.32, bhattacharyya: 35.73}
tables:
  projections:
    title: Each projection without and with MLLT
    columns: [Alone, MLLT]
    rows:
      MFCC+Δ+ΔΔ: [mfcc, mfcc_mllt]
      LDA: [lda, lda_mllt]
      Interclass divergence: [divergence, divergence_mllt]
      Bhattacharyya bound: [bhattacharyya, bhattacharyya_mllt]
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
  - text: The Bhattacharyya projection beats the divergence.
    systems: bhattacharyya
    than: divergence
  - text: With MLLT, LDA beats MFCCs with deltas.
    systems: lda_mllt
    than: mfcc_mllt
  - text: With MLLT, the divergence projection beats LDA and MFCCs.
    systems: divergence_mllt
    than: lda_mllt mfcc_mllt
  - text: With MLLT, the Bhattacharyya projection beats LDA and MFCCs.
    systems: bhattacharyya_mllt
    than: lda_mllt mfcc_mllt
  - text: With MLLT, the Bhattacharyya projection beats the divergence.
    systems: bhattacharyya_mllt
    than: divergence_mllt
