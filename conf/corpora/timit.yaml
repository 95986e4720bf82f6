# Set path to your copy. With null, ASRFX_TIMIT is used if it is set, and otherwise a
# synthetic stand-in.
name: timit
path: null
