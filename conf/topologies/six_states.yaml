# Schafföner et al. (2003), Table 1: six emitting states for each TIMIT phone, left to right.
units: phones
states: 6
