baseline: mfcc
paper:
  name: Schafföner et al. (2003)
  title: >-
    Improved Robustness of Automatic Speech Recognition using a New Class Definition in Linear
    Discriminant Analysis
  corpus: TIMIT
  notes:
    - >-
      The paper plots its error rates (Figure 2). Its text gives relative gains of 2.7% with states
      as classes and 3.2% with mixture components.
tables:
  classes:
    title: LDA classes against the model of covariance
    columns: [Diagonal, MLLT, One variance]
    rows:
      No LDA: [mfcc, mfcc_mllt, mfcc_shared]
      Phones: [phones, phones_mllt, phones_shared]
      States: [states, states_mllt, states_shared]
      Components, hard: [hard_components, hard_components_mllt, hard_components_shared]
      Components, soft: [soft_components, soft_components_mllt, soft_components_shared]
claims:
  - text: States give larger eigenvalues than phones.
    rule: larger_eigenvalues
    systems: states
    than: phones
  - text: Mixture components give larger eigenvalues than states.
    rule: larger_eigenvalues
    systems: hard_components soft_components
    than: states
  - text: States are better LDA classes than phones.
    systems: states
    than: phones
  - text: Hard-weighted components are better LDA classes than phones and states.
    systems: hard_components
    than: phones states
  - text: LDA on hard-weighted components beats no LDA.
    systems: hard_components
    than: mfcc
  - text: In phone recognition, hard weighting beats soft.
    systems: hard_components
    than: soft_components
  - text: LDA on states beats no LDA.
    systems: states
    than: mfcc
  - text: With MLLT, states are better LDA classes than phones.
    systems: states_mllt
    than: phones_mllt
  - text: With MLLT, hard-weighted components are better LDA classes than phones and states.
    systems: hard_components_mllt
    than: phones_mllt states_mllt
  - text: With MLLT, LDA on hard-weighted components beats no LDA.
    systems: hard_components_mllt
    than: mfcc_mllt
  - text: With MLLT, in phone recognition, hard weighting beats soft.
    systems: hard_components_mllt
    than: soft_components_mllt
  - text: With MLLT, LDA on states beats no LDA.
    systems: states_mllt
    than: mfcc_mllt
  - text: With one variance, states are better LDA classes than phones.
    systems: states_shared
    than: phones_shared
  - text: With one variance, hard-weighted components are better LDA classes than phones and states.
    systems: hard_components_shared
    than: phones_shared states_shared
  - text: With one variance, LDA on hard-weighted components beats no LDA.
    systems: hard_components_shared
    than: mfcc_shared
  - text: With one variance, in phone recognition, hard weighting beats soft.
    systems: hard_components_shared
    than: soft_components_shared
  - text: With one variance, LDA on states beats no LDA.
    systems: states_shared
    than: mfcc_shared
