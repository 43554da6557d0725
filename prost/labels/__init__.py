"""Naming tracks with an object detector, their crops, and data sets made of them."""
