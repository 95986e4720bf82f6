include: car_mlt
description: Goel and Gopinath's covariances on Arabic Speech Commands, in a car's cabin
corpus:
  name: arabic_commands
  folds: 3
  conditions:  # the far microphone hears through one of two responses measured in a sedan
    far_0mph: &cabin {reverb_seconds: 0, impulse_response: cabin}
    far_30mph: *cabin
    far_60mph: *cabin
small_below_hours: 1
