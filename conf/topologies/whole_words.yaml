# Li et al. (2004), section 3: ten states for each word, and three for silence.
units: words
states: 10
silence_states: 3
