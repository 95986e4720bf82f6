# Saon and Padmanabhan (2000), section 3: 24 cepstral coefficients, here C0 to C23.
cepstra: 23
energy: c0
