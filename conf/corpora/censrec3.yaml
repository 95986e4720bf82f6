# Set path to your copy, arranged as docs/corpora.md says. With null, ASRFX_CENSREC3 is used if it
# is set, and otherwise a synthetic stand-in.
name: censrec3
path: null
