"""The files of lives: a study's data, and the policies and members to value."""
