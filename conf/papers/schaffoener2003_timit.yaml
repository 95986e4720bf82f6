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
