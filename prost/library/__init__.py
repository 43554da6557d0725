"""The Python interface above the subtractor: ``prost.segment`` and ``prost.Tracker``."""
