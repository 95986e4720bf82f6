# Cepstra of the power spectrum with C0, and each speaker's mean removed.
energy: c0
use_power: true
filters: 23
low_hz: 20
normalise_per: speaker
