"""The concept hierarchy of the thesis's chapter 6: a map of objects with binary features."""
