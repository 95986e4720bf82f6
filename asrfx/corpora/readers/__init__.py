"""One module per layout, each with `matches(folder)` and `read(folder, options)`."""
