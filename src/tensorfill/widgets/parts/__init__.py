"""What the widgets are built from: forms, controls, and the running of a job.

Start at `panel`, the base of every widget.
"""
