description: A clean AN4 model in noise, adapted by MAP and by MLLR, against one trained in that noise
repeats: 3
corpus:
  name: an4
  conditions: {clean: {}, noisy: {snr_db: 10}}
train: {gaussians: 500, passes: 12}
systems:
  clean: {trained_on: clean}
  map: {from: clean, trained_on: noisy, adapt: {method: map}}
  mllr: {from: clean, trained_on: noisy, adapt: {method: mllr}}
  matched: {trained_on: noisy}  # the control
report:
  claims:
    - {text: MAP and MLLR each lower the error in noise., systems: map mllr, than: clean, test_sets: noisy}
