# Set path to your copy. With null, ASRFX_TIDIGITS is used if it is set, and otherwise a
# synthetic stand-in.
name: tidigits
path: null
