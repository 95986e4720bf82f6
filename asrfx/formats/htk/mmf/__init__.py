"""HTK master macro files (MMFs), as text and as binary."""
