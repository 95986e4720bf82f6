baseline: mfcc
paper:
  name: Schafföner et al. (2003)
  title: >-
    Improved Robustness of Automatic Speech Recognition using a New Class Definition in Linear
    Discriminant Analysis
  corpus: WSJCAM0
  notes:
    - >-
      The paper plots its error rates (Figure 3). Its text gives a relative gain of 3.9% with mixture
      components as classes, and losses with phones and states.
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
  - text: LDA on components, with either weighting, beats no LDA.
    systems: hard_components soft_components
    than: mfcc
  - text: In word recognition, soft weighting beats hard.
    systems: soft_components
    than: hard_components
