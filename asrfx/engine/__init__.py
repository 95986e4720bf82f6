"""Keys, the store, checkpoints, threads, clusters and progress. It knows nothing of speech."""
