"""The memo: two printed pages for the person who signs."""
