# Set path to your copy. With null, ASRFX_WSJCAM0 is used if it is set, and otherwise a
# synthetic stand-in.
name: wsjcam0
path: null
