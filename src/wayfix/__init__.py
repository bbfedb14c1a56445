"""Robot localization on Dora that holds among people and says when it is lost."""
