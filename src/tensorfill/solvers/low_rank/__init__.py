"""The papers' methods, one to a file. Each models the whole array as having low rank.

Start at `halrtc`, the shortest: it states its penalty and hands it to a shared iteration.
"""
