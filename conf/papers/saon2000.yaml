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
      Bhattacharyya bound, diagonal: [bhattacharyya_diag, null]
# A gain is the share of errors removed in the figures above.
claims:
  - text: LDA beats MFCCs with deltas.
    systems: lda
    than: mfcc
    gain: 0.056
  - text: The divergence projection beats MFCCs with deltas.
    systems: divergence
    than: mfcc
    gain: 0.083
  - text: The divergence projection beats LDA.
    systems: divergence
    than: lda
    gain: 0.029
  - text: The Bhattacharyya projection beats MFCCs with deltas.
    systems: bhattacharyya
    than: mfcc
    gain: 0.098
  - text: The Bhattacharyya projection beats LDA.
    systems: bhattacharyya
    than: lda
    gain: 0.044
  - text: The two criteria give a similar error.
    systems: bhattacharyya
    than: divergence
    rule: similar_error
    margin: 0.05  # half of the gain that the paper claims for them over cepstra
controls:
  - text: The bound of diagonal Gaussians beats that of full ones, and LDA.
    systems: bhattacharyya_diag
    than: bhattacharyya lda
  - text: With MLLT, LDA beats MFCCs with deltas.
    systems: lda_mllt
    than: mfcc_mllt
  - text: With MLLT, the divergence projection beats LDA and MFCCs.
    systems: divergence_mllt
    than: lda_mllt mfcc_mllt
  - text: With MLLT, the Bhattacharyya projection beats LDA and MFCCs.
    systems: bhattacharyya_mllt
    than: lda_mllt mfcc_mllt
  - text: With MLLT, the two criteria give a similar error.
    systems: bhattacharyya_mllt
    than: divergence_mllt
    rule: similar_error
    margin: 0.05
